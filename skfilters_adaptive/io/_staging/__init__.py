"""Build an output beside its destination, and move it there only when it is whole."""

from __future__ import annotations

from collections.abc import Sequence

from .._formats import output_format
from .._location import Source, is_url, locate
from ._base import RUN, Staging
from ._local import LocalStaging, require_folder
from ._remote import RemoteStaging

__all__ = ["RUN", "Staging", "require_folder", "staging_for"]


def staging_for(
    destination: Source, inputs: Sequence[str], *, overwrite: bool, resume: bool = False
) -> Staging:
    """Check a destination against the `inputs`. Nothing is written before the result is entered."""
    for name, value in ("overwrite", overwrite), ("resume", resume):
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be True or False, not {value!r}")
    location = locate(destination)
    output_format(location)
    kind = RemoteStaging if is_url(location) else LocalStaging
    staging = kind(location, overwrite=overwrite, resume=resume)
    for source in filter(None, inputs):
        staging.protect(source)
    return staging
