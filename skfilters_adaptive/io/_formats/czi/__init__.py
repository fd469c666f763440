"""Zeiss's CZI.

`_segments` lists the subblocks, `_codecs` decodes them, `_layout` makes images of them, and
`_reader` adds what the XML says. No library reads them soundly on every Python that we support.
"""

from ._reader import read

__all__ = ["read"]
