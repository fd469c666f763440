"""ScanImage writes a page for each channel of each frame. Its settings are only the plan."""

from __future__ import annotations

import re

import numpy as np

from ..._metadata.units import step
from .._adapting import even_step
from ._contents import UNNAMED, Contents, Found
from ._file import File
from ._stack import Stack

_NAME = "ScanImage TIFF"
_MODE = "hStackManager.stackMode"


class _Settings:
    """Lines such as `SI.hChannels.channelSave = [1;2]`, by their names after the first part."""

    def __init__(self, file: File) -> None:
        lines = f"{file.first.header.software}\n{file.description}"
        stated = dict(re.findall(r"([\w.]+) *= *([^\r\n]*)", lines))
        stated |= (file.tiff.scanimage_metadata or {}).get("FrameData") or {}
        self._texts = {
            re.sub(r"^(scanimage\.)?(SI\d?|state)\.", "", name): str(value).lower()
            for name, value in stated.items()
        }

    def text(self, *names: str) -> str:
        """Of the first name that this release of ScanImage has."""
        return next((self._texts[name] for name in names if name in self._texts), "")

    def numbers(self, *names: str) -> list[float]:
        text = self.text(*names).replace("true", "1").replace("false", "0")
        return [float(word) for word in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)]

    def count(self, *names: str, default: int = 0) -> int:
        """0 for Inf."""
        return max([*map(int, self.numbers(*names)), 0]) if self.text(*names) else default


def read_scanimage(file: File) -> Contents | None:
    """None if the pages are not all of one kind."""
    total, settings = file.count_pages(), _Settings(file)
    if len(set(file.chain.kinds.tolist())) > 1:
        return None
    contents = Contents(description=_NAME, images=[], revision=2)
    channels = len(settings.numbers("hChannels.channelSave", "channelsSave"))
    channels = channels or settings.count("acq.numberOfChannelsSave")
    if not 0 < channels <= total:
        pages, axes = np.arange(total), UNNAMED
    else:
        frames, axes = _arranged(settings, total // channels, contents.notices)
        pages, axes = frames[..., np.newaxis] * channels + np.arange(channels), axes + "c"
    if pages.size < total:
        contents.notices.append(
            f"Left out: {total - pages.size} of {total} pages, which were taken during the flyback "
            "or in a last round that is incomplete."
        )
    found = Found.of([Stack.of_pages(file, pages.ravel(), pages.shape)], axes)
    if "t" in found.axes and _runs_on(settings, found):
        frames = np.diff(pages, axis=axes.index("t")).flat[0] // channels * _averaged(settings)
        seconds = settings.numbers("hRoiManager.scanFramePeriod") or [0]
        found.steps |= step(seconds[0] * int(frames), "second", "t")
    if "z" in found.axes:
        found.steps |= step(_z_step(settings), "micrometer", "z")
    found.native.note("none", f"the rest of the {_NAME} metadata")
    contents.images.append(found)
    return contents


def _arranged(settings: _Settings, count: int, notices: list[str]) -> tuple[np.ndarray, str]:
    """The numbers of the frames, as an array with these axes."""
    frames, averaged = np.arange(count), _averaged(settings)
    repeats = settings.count("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
    repeats = max(repeats // averaged, 1) if repeats else count
    slices = settings.count(
        *("hStackManager.actualNumSlices", "hStackManager.numSlices"),
        *("stackNumSlices", "acq.numberOfZSlices"),
        default=1 if count % repeats else count // repeats,
    )
    if slices < 2 or not settings.count("hStackManager.enable", default=1):
        return frames, "t"
    flyback = 0
    if _is_fast(settings):
        # Before there were modes, a fast stack took one frame at each depth.
        repeats, flyback = _fast_volume(settings, slices, repeats if settings.text(_MODE) else 1)
    period = slices * repeats + flyback
    first = settings.count("frameNumberAcquisition", "frameNumbers", default=1)
    if max(first - 1, 0) // averaged % period:
        notices.append("The file starts within a volume, so its frames are not sorted by depth.")
        return frames, UNNAMED
    if count < repeats:
        return frames, "t"
    if count < slices * repeats:
        slices = count // repeats
    # The last volume need not have its flyback.
    volumes = max((count + flyback) // period, 1)
    numbers = np.arange(volumes)[:, None] * period + np.arange(slices * repeats)
    numbers = numbers.reshape(volumes, slices, repeats)
    return (numbers, "tz" + UNNAMED) if volumes > 1 else (numbers[0], "zt")


def _is_fast(settings: _Settings) -> bool:
    """Whether the focus moves while the scanner runs on."""
    mode = settings.text(_MODE)
    return "fast" in mode if mode else bool(settings.count("hFastZ.enable", "fastZEnable"))


def _fast_volume(settings: _Settings, slices: int, repeats: int) -> tuple[int, int]:
    """The frames at each depth, and those after the last depth, while the focus flies back."""
    stated = settings.count(
        "hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"
    )
    if stated >= slices:
        repeats = repeats if slices * repeats <= stated else 1
        return repeats, stated - slices * repeats
    is_discarding = settings.count("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames")
    discarded = settings.count("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")
    return repeats, discarded if is_discarding else 0


def _averaged(settings: _Settings) -> int:
    """How many frames of the scanner make one of the file."""
    names = "hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave"
    return settings.count(*names) or 1


def _runs_on(settings: _Settings, found: Found) -> bool:
    """The scanner rests between the volumes of a slow stack, and between the rounds of a loop."""
    if found.axes.startswith("tz"):
        return _is_fast(settings)
    is_looping = "loop" in settings.text("acqState") and "z" not in found.axes
    return not is_looping


def _z_step(settings: _Settings) -> float:
    depths = list(dict.fromkeys(settings.numbers("hStackManager.zs")))
    sizes = settings.numbers("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize")
    return abs((even_step(depths) if len(depths) > 1 else sum(sizes[:1])) or 0)
