"""The error of every failure that concerns a file."""

AFRESH = "Start afresh with --overwrite in place of --resume."


class ImageFileError(Exception):
    """A file cannot be read or written. The message gives the file, the cause and the remedy."""


def damaged(location: str, cause: str) -> ImageFileError:
    return ImageFileError(
        f"{location}: {cause}. The file is damaged or incomplete; copy or export it again."
    )


def changed(location: str) -> ImageFileError:
    return ImageFileError(
        f"{location}: it has changed since it was opened, so its pixels would be a mix of old and "
        "new. Open it again, or start the run afresh."
    )


def check_choice(location: str, name: str, index: int | None, count: int) -> None:
    """Refuse a series or a level that the file does not have."""
    if index is not None and index >= count:
        raise ImageFileError(
            f"{location}: there is no {name} {index}. There are {count}, numbered from 0."
            if count > 1
            else f"{location}: there is no {name} {index}, only {name} 0."
        )
