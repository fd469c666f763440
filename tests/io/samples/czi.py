from ..microscope_files import czi_tiles, write_czi
from . import Sample


def save_scenes(path, *images):
    tiles = [tile for at, image in enumerate(images) for tile in czi_tiles(image, "CZ", S=at)]
    channels = [("DAPI", "0000FF"), ("GFP", "00FF00")]
    write_czi(path, tiles, sizes={"X": 0.25, "Y": 0.5, "Z": 2}, channels=channels)


def save_mosaic(path, image):
    corners = [(y, x) for y in range(0, 768, 192) for x in range(0, 768, 192)]
    tiles = [
        (image[y : y + 200, x : x + 200], {"Y": y - 100, "X": x + 4000, "M": at})
        for at, (y, x) in enumerate(corners)
    ]
    write_czi(path, tiles, sizes={"X": 0.5, "Y": 0.5}, zstd=True)


SAMPLES = [
    Sample(
        name="scenes.czi",
        save=save_scenes,
        axes="czyx",
        shape=(2, 6, 200, 256),
        count=2,
        steps={"z": (2, "micrometer"), "y": (0.5, "micrometer"), "x": (0.25, "micrometer")},
        channel_names=("DAPI", "GFP"),
    ),
    Sample(
        name="mosaic.czi",
        save=save_mosaic,
        axes="yxs",
        shape=(768, 768, 3),
        dtype="uint8",
        steps=dict.fromkeys("yx", (0.5, "micrometer")),
        origin={"y": -50, "x": 2000},
    ),
]
