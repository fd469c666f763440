import functools

from ..microscope_files import write_nd2
from . import Sample


def save(path, image, **options):
    channels = [("DAPI", "0000FF"), ("GFP", "00FF00")]
    write_nd2(path, image[..., None], "TZ", size=0.25, channels=channels, **options)


SAMPLES = [
    Sample(
        name=name,
        save=functools.partial(save, packed=packed),
        axes="tzcyx",
        shape=(4, 4, 2, 128, 201),
        steps={"t": (2.5, "second"), "z": (2, "micrometer")}
        | dict.fromkeys("yx", (0.25, "micrometer")),
        origin={"y": -340, "x": 1200},
        channel_names=("DAPI", "GFP"),
        libraries=("nd2",),
    )
    for name, packed in [("raw.nd2", False), ("lossless.nd2", True)]
]
