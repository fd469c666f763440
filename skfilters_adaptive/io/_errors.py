"""The error of every failure that concerns a file."""

AFRESH = "Start afresh with --overwrite in place of --resume."


class ImageFileError(Exception):
    """A file cannot be read or written. The message gives the file, the cause and the remedy."""
