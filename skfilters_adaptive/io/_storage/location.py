"""Where a file is: an absolute path, or a URL that fsspec opens."""

from __future__ import annotations

import errno
import functools
import io
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO
from urllib.parse import quote, unquote, urlsplit

from .._errors import ImageFileError
from .chains import ARCHIVES, CACHES, Archive, Cached, CopiedFile
from .pins import current_pins
from .replies import RemoteFile, file_in
from .retries import Retrying, status_of, unless_refused
from .stream import RangeStream
from .windows import has_forbidden_signs, leads_elsewhere, with_room

Source = str | os.PathLike[str]

#: Little enough that a tile fetches few others, and enough that a header takes few requests.
_REMOTE_BLOCK_BYTES = 2**16
#: Of a file on a server that sends only whole files.
_MAX_DOWNLOAD_BYTES = 2**26
_PROTOCOL = "[A-Za-z][A-Za-z0-9+.-]+"
_URL = re.compile(rf"({_PROTOCOL}::)*{_PROTOCOL}://|({'|'.join((*CACHES, *ARCHIVES))})::")
_LEADING_CACHES = re.compile(f"^(({'|'.join(CACHES)})::)+")


def is_url(location: str) -> bool:
    return _URL.match(location) is not None


def is_http(location: str) -> bool:
    return without_caches(location).lower().startswith(("http://", "https://"))


def without_caches(location: str) -> str:
    return _LEADING_CACHES.sub("", location)


def origin_of(location: str) -> str:
    """The last link of a chained URL: the file or folder that is really read."""
    return location.rpartition("::")[2] if is_url(location) else location


def locate(source: Source) -> str:
    """An absolute path or a URL, without a trailing slash. Links are not resolved."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"expected a path or a URL, not {type(source).__name__}")
    text = os.fsdecode(source)
    if not text:
        raise ValueError("the path is empty")
    if is_url(text) and "::" in text:
        return _locate_chain(*text.split("::", 1))
    if text.lower().startswith("file://"):
        from urllib.request import url2pathname

        text = url2pathname(text[len("file://") :].removeprefix("localhost"))
    if is_url(text):
        address, query = _split_at_path_end(text)
        return _trimmed(address) + query
    path = os.path.expanduser(text)
    # After a link to a folder, ".." does not cancel the name before it.
    return with_room((os.path.realpath if ".." in path.split(os.sep) else os.path.abspath)(path))


def name_of(location: str) -> str:
    """The last part of a location."""
    if is_http(location):
        return unquote(posixpath.basename(urlsplit(without_caches(location)).path))
    if not is_url(location):
        return os.path.basename(location)
    address, rest = _split_at_path_end(location)
    return posixpath.basename(address) or (rest and name_of(rest.removeprefix("::")))


def parent_of(location: str) -> str:
    if not is_url(location):
        return os.path.dirname(location)
    address, query = _split_at_path_end(location)
    return _trimmed(address[: address.rfind("/") + 1]) + query


def join(folder: str, relative: str) -> str:
    """The location of `relative`, a trusted path with forward slashes, in `folder`."""
    if not relative:
        return folder
    if not is_url(folder):
        # `os.path.join` would take a name such as D:x for another drive.
        return with_room(os.path.join(folder, "") + os.sep.join(filter(None, relative.split("/"))))
    address, query = _split_at_path_end(folder)
    address += "" if address.endswith("://") else "/"
    return f"{address}{quote(relative) if is_http(folder) else relative}{query}"


def safe_relative(path: str, named_in: str) -> str:
    """Tidy a path found in the file `named_in`, and refuse one that leads out of its folder."""
    tidy = posixpath.normpath(path.replace("\\", "/"))
    is_absolute = tidy.startswith("/") or is_url(path) or re.match("[A-Za-z]:", tidy)
    names = [] if tidy == "." else tidy.split("/")
    leaves = ".." in names or any(map(leads_elsewhere, names))
    if is_absolute or leaves or "\0" in tidy or "::" in tidy:
        raise ImageFileError(
            f"{named_in}: its metadata names the path {path!r}, which leads out of its folder. "
            "Such a path is never followed; correct the metadata."
        )
    return "/".join(names)


def beside(location: str, path: str) -> str:
    """The location of a file that the file at `location` names by a relative `path`."""
    return join(parent_of(location), safe_relative(path, location))


def filesystem(location: str) -> tuple[Any, str]:
    """The fsspec file system of a location, and the path in it. Requests are retried."""
    import fsspec

    if not is_url(location):
        return fsspec.filesystem("file"), location
    link, _, rest = location.partition("::")
    protocol, _, path = link.partition("://")
    if protocol in CACHES:
        system, path = filesystem(rest)
        return Cached(system, rest), path
    if protocol in ARCHIVES and rest:
        return _open_archive(protocol, rest, os.getpid()), path
    # A cached listing would hide what other processes have written since.
    options: dict[str, Any] = {"use_listings_cache": False} if protocol in ("s3", "gs") else {}
    if protocol == "s3":
        options["max_concurrency"] = 1  # or it asks for the size of each file before reading it
    try:
        system, path = fsspec.core.url_to_fs(location, **options)
    except ImportError as error:
        raise ImageFileError(
            f"{location}: a package for this kind of URL is missing ({error}). "
            "For S3 and HTTP, run: pip install aiohttp 's3fs>=2025.1'"
        ) from error
    except (OSError, TypeError, ValueError) as error:
        raise ImageFileError(f"{location}: this URL cannot be opened ({error}).") from error
    return Retrying(system, "/".join(link.split("/")[:3])), path


@contextmanager
def explained(location: str, action: str = "read") -> Iterator[None]:
    """Turn a failure of storage into an `ImageFileError` about `location`."""
    try:
        yield
    except ImageFileError:
        raise
    except Exception as error:  # each remote file system has exceptions of its own
        if not is_url(location) and not isinstance(error, OSError):
            raise
        # fsspec reports any failure to reach a web server as a missing file.
        is_disguised = is_http(location) and isinstance(error, FileNotFoundError)
        fault = (error.__cause__ or error) if is_disguised else error
        is_misnamed = not is_url(location) and has_forbidden_signs(location)
        if is_misnamed and action != "read":
            raise ImageFileError(f'{location}: Windows allows none of *?"<>| in a name.') from error
        if is_misnamed or isinstance(fault, FileNotFoundError) or status_of(fault) == 404:
            raise ImageFileError(f"{location}: no such file or folder. Check the name.") from error
        cause = getattr(fault, "strerror", None) or str(fault) or type(fault).__name__
        remedy = " Check the address, the network and the credentials." if is_url(location) else ""
        if getattr(fault, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            remedy = " Free some space; a filter's run then carries on with --resume."
        if origin_of(location).startswith("s3://") and action == "read":
            remedy += " For a public bucket, set FSSPEC_S3_ANON=true."
        raise ImageFileError(f"{location}: cannot be {action}: {cause}.{remedy}") from error


def exists(location: str) -> bool:
    """A server that fails raises: that is not an answer."""
    if not is_url(location):
        return os.path.exists(location)
    system, path = filesystem(location)
    with explained(location), unless_refused():
        system.info(path)
        return True
    return False


def remote_file(location: str, *, is_thrifty: bool = True) -> RemoteFile:
    """Unless it `is_thrifty`, any amount is downloaded to get at a part of the file."""
    system, path = filesystem(location)
    if isinstance(system, Cached):
        return CopiedFile(location, system, path, None)
    return file_in(system, path, location, _MAX_DOWNLOAD_BYTES if is_thrifty else None)


def open_binary(location: str) -> BinaryIO:
    """Open a file for reading and seeking. One thread at a time may use it."""
    with explained(location):
        if not is_url(location):
            current_pins().hold_local(location)
            return open(location, "rb")
        remote = remote_file(location)
        version, whole = remote.survey()
        current_pins().hold(location, version)
        if isinstance(remote, CopiedFile):
            return remote.open()
        if whole is not None:
            return io.BytesIO(whole)

    def fetch(start: int, stop: int) -> bytes:
        with explained(location):
            return remote.read(start, stop, version)[0]

    return io.BufferedReader(RangeStream(fetch, version.size or 0), _REMOTE_BLOCK_BYTES)


def _locate_chain(link: str, rest: str) -> str:
    protocol, _, path = link.partition("://")
    rest = locate(rest)
    if protocol in ("blockcache", "cached") or (protocol in CACHES and not is_url(rest)):
        return rest  # we read in blocks anyway, and a local file needs no copy
    if protocol in CACHES:
        return f"{protocol}::{rest}"
    _open_archive.cache_clear()  # it may have changed since it was last named
    return f"{protocol}://{path.rstrip('/')}::{rest}"


@functools.lru_cache(4)
def _open_archive(protocol: str, location: str, process: int) -> Archive:
    """A forked process would share the position in the file, so it opens its own."""
    file = open_binary(location)
    try:
        return Archive(protocol, file)
    except ImageFileError:
        raise
    except Exception as error:  # each kind of archive has exceptions of its own
        raise ImageFileError(
            f"{location}: it is damaged, or not a {protocol} file ({error})."
        ) from error


def _split_at_path_end(url: str) -> tuple[str, str]:
    """What follows the path is a query, or further links."""
    start = url.find("://")
    address, mark, rest = url[start:].partition("?" if is_http(url) else "::")
    return url[:start] + address, mark + rest


def _trimmed(address: str) -> str:
    protocol, mark, path = address.partition("://")
    return protocol + mark + path.rstrip("/")
