"""Small files that go with an image and share its name, as the .json, .bval and .bvec of BIDS."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from ._errors import ImageFileError
from ._formats._registry import stem_of
from ._model import SIDECAR_ENDINGS
from ._storage.disk import flush
from ._storage.held_files import rename
from ._storage.location import explained


class Sidecars:
    """Those of one output on a disk. They are put in place before it, so it never lacks them."""

    def __init__(self, contents: Mapping[str, bytes], destination: str, *, overwrite: bool) -> None:
        self._contents, self._overwrite = contents, overwrite
        self._folder = os.path.dirname(destination)
        self._stem = os.path.join(self._folder, stem_of(destination))

    def __bool__(self) -> bool:
        return bool(self._contents)

    def notices(self, *, is_bids: bool) -> Iterator[str]:
        """`is_bids` tells that programs will look for sidecars beside this output."""
        others = (self._stem + end for end in SIDECAR_ENDINGS if end not in self._contents)
        if is_bids and (names := [os.path.basename(p) for p in others if os.path.exists(p)]):
            yield f"Beside the output, but not from this input: {', '.join(names)}."

    def check(self) -> dict[str, bytes]:
        """Refuse to replace what must stay. Give those not in place yet, by their paths."""
        due = {}
        for ending, data in self._contents.items():
            path = self._stem + ending
            with explained(path):
                # As after an interruption, or if input and output differ only in their endings.
                if os.path.isfile(path) and Path(path).read_bytes() == data:
                    continue
            if os.path.lexists(path) and not self._overwrite:
                raise ImageFileError(
                    f"{path}: it already exists, and differs from the input's {ending} file. "
                    "Choose another name for the output, or replace it with --overwrite."
                )
            if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
                raise ImageFileError(
                    f"{path}: it is write-protected or no file, and is never replaced. "
                    "Choose another name for the output, or remove it yourself."
                )
            due[path] = data
        return due

    def publish(self, run_folder: str) -> None:
        """After an interruption, call this again."""
        drafts = {}
        for path, data in self.check().items():
            drafts[path] = os.path.join(run_folder, f"sidecar{os.path.splitext(path)[1]}")
            with explained(path, "written"):
                Path(drafts[path]).write_bytes(data)
        flush(drafts.values(), run_folder)
        for path, draft in drafts.items():
            with explained(path, "written"):
                # The workspace of an output that is a link may lie on another disk.
                if os.stat(draft).st_dev != os.stat(self._folder).st_dev:
                    draft = shutil.copyfile(draft, f"{path}.{os.path.basename(run_folder)}")
                rename(draft, path)
        flush(list(drafts), self._folder)
