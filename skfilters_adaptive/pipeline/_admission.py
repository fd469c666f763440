"""What a worker must prove before it touches a job: the same code, weights and input."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import pickle
import threading
import uuid
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from .._version import __version__
from ..io._interface import ImageFileError, check_access, content_digest, identity_of

PACKAGE = __name__.partition(".")[0]
_SHARE = "Put the input and the output on storage that all workers see under the same path."
#: Of a worker's own copy of the input. Only the list of all its files would show a stale chunk.
_MOST_COMPARED_FILES = 100_000

_Parcel = tuple["Files", Callable[[int], Any] | None]
#: What a worker has unpacked, for as long as Dask keeps the stage.
_OPENED: weakref.WeakKeyDictionary[Callable[[], _Parcel], _Parcel] = weakref.WeakKeyDictionary()
_OPENING = threading.Lock()


class ClusterError(ImageFileError):
    """The cluster cannot do the job. The message gives the cause and the remedy."""


class MayBeCopy:
    """The answer of a worker that has other files than the client. Ask again `with_content`."""


@functools.cache
def code_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Of the source and the weights, whichever line ends a checkout gave them."""
    digest = hashlib.sha256()
    paths = (path for ending in ("py", "npz") for path in package.rglob(f"*.{ending}"))
    for name in sorted(path.relative_to(package).as_posix() for path in paths):
        if "/." in f"/{name}":  # what editors and macOS leave
            continue
        data = (package / name).read_bytes()
        data = data.replace(b"\r\n", b"\n") if name.endswith(".py") else data
        digest.update(f"{name} {len(data)} ".encode() + data)
    return digest.hexdigest()


@dataclass(frozen=True)
class Files:
    """Those of a job, as the client sees them."""

    inputs: tuple[str, ...]
    folder: str
    identity: str
    #: Found only once a worker needs it. Empty if there are too many files.
    content: str | None = None
    #: A worker that lives on proves itself anew for each job.
    job: uuid.UUID = field(default_factory=uuid.uuid4)

    @classmethod
    def of(cls, inputs: Sequence[str], folder: str) -> Files:
        return cls(tuple(inputs), folder, identity_of(inputs))

    def with_content(self) -> Files:
        content = content_digest(self.inputs, _MOST_COMPARED_FILES)
        return dataclasses.replace(self, content=content or "")


def guarded(files: Files, task: Callable[[int], Any] | None = None) -> Callable[..., Any]:
    """`task`, behind the proof. Other code than ours raises an `ImportError` that names us.

    An inner function is sent as code, and the rest as bytes. So it also runs where this package
    is missing, or is of any other version.
    """
    package, module, version, code = PACKAGE, __name__, __version__, code_digest()
    parcel = functools.partial(pickle.loads, cloudpickle.dumps((files, task)))

    def call(number: int = 0, dask_worker: Any = None) -> Any:
        from importlib import import_module

        from distributed import get_worker

        worker = f"The worker {(dask_worker or get_worker()).address}"
        try:
            found = import_module(package).__version__
        except Exception as error:
            raise ImportError(
                f"{worker} lacks skfilters-adaptive ({error})", name=package
            ) from None
        if found != version:
            raise ImportError(f"{worker} has skfilters-adaptive {found}", name=package)
        try:
            ours = import_module(module)
        except ImportError as error:
            raise ImportError(f"{worker} lacks a part ({error})", name=package) from None
        if ours.code_digest() != code:
            raise ImportError(f"{worker} has other source or weights of {found}", name=package)
        return ours.run_parcel(parcel, worker, number)

    return call


def run_parcel(parcel: Callable[[], _Parcel], worker: str, number: int) -> Any:
    """On a worker that has our code."""
    with _OPENING:
        if parcel not in _OPENED:
            _OPENED[parcel] = parcel()
        files, task = _OPENED[parcel]
        if not _is_proven(files, worker):
            return MayBeCopy()
    return None if task is None else task(number)


@functools.lru_cache(16)
def _is_proven(files: Files, worker: str) -> bool:
    """False if that takes their content. It raises where they are not the same."""
    try:
        check_access(files.inputs, files.folder)
        if identity_of(files.inputs) == files.identity:
            return True
        if files.content is None:
            return False
        if files.content and content_digest(files.inputs, _MOST_COMPARED_FILES) == files.content:
            return True
    except ImageFileError as error:
        raise ClusterError(f"{worker} cannot reach the files. {error} {_SHARE}") from error
    names = " or ".join(files.inputs[:3]) + " or another input" * (len(files.inputs) > 3)
    if not files.content:
        raise ClusterError(
            f"{worker} has its own copy or mount of {names}, with more than "
            f"{_MOST_COMPARED_FILES:,} files: too many to compare. {_SHARE}"
        )
    raise ClusterError(
        f"{worker} sees another {names} than the client does. {_SHARE} A copy must be the same, "
        "and keep the times of its files, as with rsync -a."
    )
