"""TIFF in its many dialects.

Reading: `_reader` finds the images of a file through the module of its dialect. Each is a stack
of pages (`_stack`), and each page (`_page`) decodes the tiles that are asked of it.

Writing: tasks encode tiles into a `_spool`, and `_writer` copies them into one file.
"""

from ._reader import read
from ._spool import plain_spool
from ._tags import pixel_size
from ._writer import TiffWriter

__all__ = ["TiffWriter", "pixel_size", "plain_spool", "read"]
