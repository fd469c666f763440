"""All that the rest of the package may use of `io`."""

# ruff: noqa: F401
from ._api import write_image
from ._dask import lazy_array
from ._errors import AFRESH, ImageFileError
from ._formats._registry import (
    input_format,
    open_dataset,
    output_format,
    read_formats,
    recorded_name,
    stem_of,
    with_formats,
    written_endings,
)
from ._identity import content_digest, identity_of
from ._metadata.axes import KNOWN_AXES, channels_of
from ._metadata.units import SYMBOLS, convert_length
from ._model import Dataset, Form, Pixels, Record, Series, Target
from ._notices import LOG, report
from ._output import Output, check_access, checked_form
from ._storage.disk import flush
from ._storage.local_workspace import require_folder
from ._storage.location import Source, exists, explained, join, locate, name_of, safe_relative
from ._storage.patterns import expand_pattern
from ._storage.versions import file_versions, resolved
from ._storage.workspace import RUN, Workspace
