"""Small files as microscopes write them. The libraries that read these formats write none."""

import json
import struct
import zlib
from pathlib import Path

import h5py
import imagecodecs
import numpy as np

_CZI_TYPES = {
    ("uint8", 2): 0,
    ("uint16", 2): 1,
    ("float32", 2): 2,
    ("uint8", 3): 3,
    ("uint16", 3): 4,
}


def czi_tiles(values, axes, **place):
    """A subblock for each plane. `axes` names those before y and x."""
    return [
        (values[index], {**dict(zip(axes, index, strict=True)), **place})
        for index in np.ndindex(values.shape[: len(axes)])
    ]


def write_czi(path, tiles, *, sizes=None, channels=(), dimensions="", zstd=False):
    """A tile is its pixels and its indices, among which `factor` makes it one of the pyramid.

    Also among them may be its `data` and `codec`, its `extent` on the stage and an `attachment`.
    """

    def segment(name, data):
        size = -(-len(data) // 32) * 32
        return struct.pack("<16sqq", name, size, len(data)) + data.ljust(size, b"\0")

    body, entries = b"", []
    for values, place in tiles:
        place = {"X": 0, "Y": 0, "C": 0, **place}
        factor = place.pop("factor", 1)
        stored = {"Y": values.shape[0], "X": values.shape[1]}
        extent = place.pop("extent", [n * factor for n in stored.values()])
        data = (values[..., ::-1] if values.ndim == 3 else values).tobytes()
        data = place.pop("data", imagecodecs.zstd_encode(data) if zstd else data)
        codec, attachment = place.pop("codec", 5 * zstd), place.pop("attachment", b"")
        kind = _CZI_TYPES[values.dtype.name, values.ndim]
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", kind, 544 + len(body), 0, codec, 2 * (factor > 1), len(place)
        )
        for name, start in place.items():
            size = dict(zip("YX", extent, strict=True)).get(name, 1)
            entry += struct.pack("<4siifi", name.encode(), start, size, 0, stored.get(name, 1))
        header = (struct.pack("<iiq", 0, len(attachment), len(data)) + entry).ljust(256, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", header + data + attachment)
        entries.append(entry)
    named = "".join(
        f'<Channel Name="{name}"><Color>#FF{rgb}</Color></Channel>' for name, rgb in channels
    )
    scaling = "".join(
        f'<Distance Id="{name}"><Value>{size}e-6</Value></Distance>'
        for name, size in (sizes or {}).items()
    )
    xml = (
        f"<ImageDocument><Metadata><Information><Image><Dimensions><Channels>{named}</Channels>"
        f"{dimensions}</Dimensions></Image></Information><Scaling><Items>{scaling}</Items></Scaling>"
        "</Metadata></ImageDocument>"
    ).encode()
    metadata_at = 544 + len(body)
    body += segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, 544 + len(body), metadata_at, 0, 0)
    body += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    Path(path).write_bytes(segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body)
    return path


def _nd2_value(name, value):
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        items = b"".join(_nd2_value(*item) for item in value.items())
        kind = 11
        data = struct.pack("<IQ", len(value), 14 + len(label) + len(items)) + items
        data += bytes(8 * len(value))
    elif isinstance(value, str):
        kind, data = 8, f"{value}\0".encode("utf-16-le")
    else:
        kind, code = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
        data = struct.pack(code, value)
    return bytes([kind, len(label) // 2]) + label + data


def write_nd2(path, values, loops="", *, size=None, channels=(), packed=False, taken=None, lost=()):
    """`values` has an axis for each of the `loops` T, P and Z, and then c, y, x and samples."""
    *counts, channel_count, height, width, samples = values.shape
    frames = values.reshape(-1, *values.shape[-4:])[:taken]
    row_bytes = -(-width * channel_count * samples * values.itemsize // 4) * 4
    experiment = {}
    for loop, count in reversed(list(zip(loops, counts, strict=True))):
        points = {
            f"i{n:010}": {"dPosX": 100.0 * n, "dPosY": -50.0, "dPosName": f"well {n}"}
            for n in range(count)
        }
        kind, parameters = {
            "T": (1, {"dStart": 0.0, "dPeriod": 2500.0, "dDuration": 0.0}),
            "P": (2, {"Points": points}),
            "Z": (4, {"dZStep": 2.0, "iType": 2}),
        }[loop]
        inner = {"ppNextLevelEx": {"i0000000000": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": {"uiCount": count, **parameters}, **inner}
    planes = {
        f"a{n}": {
            "sDescription": name,
            "pFluorescentProbe": {"m_sName": name},
            "uiColor": int.from_bytes(bytes.fromhex(rgb), "little"),
        }
        for n, (name, rgb) in enumerate(channels or [("", "FFFFFF")] * channel_count)
    }
    documents = {
        "ImageAttributesLV": {
            "uiWidth": width,
            "uiWidthBytes": row_bytes,
            "uiHeight": height,
            "uiComp": channel_count * samples,
            "uiBpcInMemory": 8 * values.itemsize,
            "uiBpcSignificant": 8 * values.itemsize,
            "uiSequenceCount": len(frames),
            "eCompression": 0 if packed else 2,
        },
        "ImageMetadataSeqLV|0": {
            "dXPos": 1200.0,
            "dYPos": -340.0,
            "bCalibrated": bool(size),
            "dCalibration": size or 0.0,
            "sPicturePlanes": {"uiCount": channel_count, "sPlaneNew": planes},
        },
        **({"ImageMetadataLV": experiment} if experiment else {}),
    }
    roots = ("SLxImageAttributes", "SLxPictureMetadata", "SLxExperiment")
    chunks = {
        name: _nd2_value(root, document)
        for root, (name, document) in zip(roots, documents.items(), strict=False)
    }
    for number, frame in enumerate(frames):
        rows = frame[..., ::-1].transpose(1, 2, 0, 3)
        data = b"".join(row.tobytes().ljust(row_bytes, b"\0") for row in rows)
        if number not in lost:
            chunks[f"ImageDataSeq|{number}"] = bytes(8) + (zlib.compress(data) if packed else data)

    def chunk(name, data, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    body, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        index += f"{name}!".encode() + struct.pack("<QQ", len(body), len(data))
        body += chunk(f"{name}!".encode(), data, 4072)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    Path(path).write_bytes(body + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))
    return path


def lif_image(name, values, axes, *, sizes=None, channels=(), padding=0, extra=""):
    """For `write_lif`. `axes` are of M, T, Z, L (wavelength), C, Y, X and S; sizes in µm or s."""
    stored = values[..., ::-1] if "S" in axes else values
    stored = np.ascontiguousarray(np.pad(stored, [(0, padding * (axis == "X")) for axis in axes]))
    lengths, strides = (dict(zip(axes, own, strict=True)) for own in (values.shape, stored.strides))
    dimensions = ""
    for code, axis in {1: "X", 2: "Y", 3: "Z", 4: "T", 5: "L", 10: "M"}.items():
        if axis in axes:
            step = (sizes or {}).get(axis, 0) * (1 if axis == "T" else 1e-6)
            unit = "" if not step else "s" if axis == "T" else "m"
            dimensions += (
                f'<DimensionDescription DimID="{code}" NumberOfElements="{lengths[axis]}" '
                f'Length="{(step or 1) * (lengths[axis] - 1)}" Unit="{unit}" BitInc="0" '
                f'Origin="0" BytesInc="{strides[axis]}"/>'
            )
    along = "S" if "S" in axes else "C"
    described = "".join(
        f'<ChannelDescription DataType="{int(values.dtype.kind == "f")}" Min="0" Max="1" Unit="" '
        f'ChannelTag="{3 - n if along == "S" else 0}" Resolution="{8 * values.itemsize}" '
        f'NameOfMeasuredQuantity="" LUTName="{table}" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{n * strides.get(along, 0)}"><ChannelProperty><Key>DyeName</Key>'
        f"<Value>{dye}</Value></ChannelProperty></ChannelDescription>"
        for n, (dye, table) in enumerate(channels or [("", "")] * lengths.get(along, 1))
    )
    xml = (
        f"<Data><Image><ImageDescription><Channels>{described}</Channels><Dimensions>{dimensions}"
        f"</Dimensions></ImageDescription>{extra}</Image></Data>"
    )
    return name, xml, stored.tobytes()


def write_lif(path, *images):
    elements, blocks = "", b""
    for number, (name, xml, data) in enumerate(images):
        block = f"MemBlock_{number}"
        memory = f'<Memory Size="{len(data)}" MemoryBlockID="{block}"/>'
        elements += f'<Element Name="{name}">{xml}{memory}</Element>'
        blocks += struct.pack(
            "<IIBQBI", 0x70, 14 + 2 * len(block), 0x2A, len(data), 0x2A, len(block)
        )
        blocks += block.encode("utf-16-le") + data
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="project"><Data/><Children>{elements}'
        "</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    Path(path).write_bytes(
        struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + blocks
    )
    return path


def ilastik_attributes(axes, **sizes):
    """Each size is a step and its unit."""
    tags = [{"key": axis, "resolution": sizes.get(axis, (0,))[0]} for axis in axes]
    units = {axis: unit for axis, (_, unit) in sizes.items()}
    return {"axistags": json.dumps({"axes": tags}), "axis_units": json.dumps(units)}


def write_hdf5(path, values, attributes=None, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=values, **options).attrs.update(attributes or {})
    return path


def write_imaris(path, levels, settings):
    """Each level has the axes tczyx."""

    def describe(group, attributes):
        for name, value in attributes.items():
            group.attrs[name] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        for level, values in enumerate(levels):
            for t, c in np.ndindex(values.shape[:2]):
                group = file.create_group(
                    f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}"
                )
                padded = np.pad(values[t, c], [(0, -n % 8) for n in values.shape[2:]])
                group.create_dataset("Data", data=padded, chunks=(8, 8, 8))
                describe(
                    group,
                    {f"ImageSize{a}": n for a, n in zip("ZYX", values.shape[2:], strict=True)},
                )
        for name, attributes in settings.items():
            describe(file.create_group(f"DataSetInfo/{name}"), attributes)
        file["Thumbnail/Data"] = np.zeros((16, 64), "u1")
    return path
