"""Archives behind a URL, read in ranges through fsspec."""

from __future__ import annotations

import abc
import collections
import contextlib
import os
import re
import threading
import time
import urllib.parse
from collections.abc import Iterator, Mapping
from typing import Any

from ecgarc.errors import Error, InputError, StorageError

# The first request also fetches a small archive whole, and the second the top of a large one's directory.
_END_BYTES = 1 << 15
_HINTS_KEPT = 16
_ATTEMPTS = 4
_FIRST_PAUSE_SECONDS = 0.2
_SILENCE_SECONDS = 30
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_CONTENT_RANGE = re.compile(r"bytes ([0-9]+)-([0-9]+)/([0-9]+)")


def is_url(location: object) -> bool:
    return isinstance(location, str) and bool(re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location))


def shown(url: str) -> str:
    """Without the password or the signature that it may hold."""
    return re.sub(r"(?<=://)[^/]*@", "", url.partition("?")[0] if _is_http(url) else url)


def open_store(url: str, options: Mapping[str, Any]) -> _RemoteStore:
    return (_HttpStore if _is_http(url) else _ObjectStore)(url, options)


def listing(url: str, options: Mapping[str, Any]) -> list[str] | None:
    """The names of the files below `url`, or None if it is no folder. HTTP has no way to list one."""
    if _is_http(url):
        return None
    with _reaching(url):
        system, path = _file_system(url, options)
        if not system.isdir(path):
            return None
        return sorted(name[len(path) :].lstrip("/") for name in system.find(path))


def _is_http(url: str) -> bool:
    return urllib.parse.urlsplit(url).scheme in ("http", "https")


def _file_system(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url, **options)
    except ImportError as error:
        advice = "Install ecgarc with its `s3` extra: ecgarc[s3]." if url.startswith("s3") else f"{error}."
        raise InputError(f"Reading {shown(url)} needs a driver that isn't installed. {advice}") from None
    except ValueError as error:
        raise InputError(f"Can't read {shown(url)}: {error}.") from None
    system.invalidate_cache(path)
    return system, path


@contextlib.contextmanager
def _reaching(url: str) -> Iterator[None]:
    """Each driver has exceptions of its own."""
    try:
        yield
    except Error:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no archive at {shown(url)}. Check the address.") from None
    except Exception as error:
        if type(error).__name__ == "FileExpired":
            raise _changed(url) from None
        cause = str(error).replace(url, shown(url)) or type(error).__name__
        raise StorageError(f"Can't read {shown(url)}: {cause}. Check the address and your access.") from error


def _changed(url: str) -> StorageError:
    return StorageError(f"{shown(url)} changed on the server while it was open. Open it again.")


class _RemoteStore(abc.ABC):
    size: int
    is_member = False

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.name, self._url, self._options = shown(url), url, options
        self._identity: object = None
        self._closed = False
        self._hints: collections.deque[tuple[int, bytes]] = collections.deque(maxlen=_HINTS_KEPT)
        with _reaching(url):
            self._ends = [(0, self._fetch(0, _END_BYTES))]

    def read(self, offset: int, size: int) -> bytes:
        if self._closed:
            raise InputError(f"{self.name} is closed. Open it again to read from it.")
        stop = min(offset + size, self.size)
        if offset >= stop:
            return b""
        for start, data in (*self._ends, *self._hints.copy()):
            if start <= offset and stop <= start + len(data):
                return data[offset - start : stop - start]
        with _reaching(self._url):
            if offset < self.size - _END_BYTES:
                return self._fetch(offset, stop)
            start = max(0, self.size - _END_BYTES)
            data = self._fetch(start, self.size)
        self._ends.append((start, data))
        return data[offset - start : stop - start]

    def expect(self, offset: int, size: int) -> None:
        self._hints.append((offset, self.read(offset, size)))

    def close(self) -> None:
        self._closed = True

    @abc.abstractmethod
    def _fetch(self, start: int, stop: int) -> bytes:
        """One request, which also tells `_identify` what the object is now."""

    def _identify(self, size: int, *marks: object) -> None:
        if self._identity is None:
            self.size, self._identity = size, (size, *marks)
        elif self._identity != (size, *marks):
            raise _changed(self._url)


class _HttpStore(_RemoteStore):
    """Uses fsspec's session and settings, but looks at each reply's head: fsspec's own reads don't show it."""

    def _fetch(self, start: int, stop: int) -> bytes:
        import aiohttp
        from fsspec.asyn import sync

        # fsspec keeps one instance for each process, so a forked child gets a connection of its own.
        system = _file_system(self._url, self._options)[0]
        for attempt in range(_ATTEMPTS):
            time.sleep(_FIRST_PAUSE_SECONDS * 2 ** (attempt - 1) if attempt else 0)
            try:
                return sync(system.loop, self._request, system, start, stop)
            except (
                aiohttp.ClientConnectionError,
                aiohttp.ClientPayloadError,
                ConnectionError,
                TimeoutError,
            ) as error:
                cause = str(error).replace(self._url, self.name) or "it timed out"
        raise StorageError(
            f"Can't read {self.name} after {_ATTEMPTS} tries: {cause}. Check the server and try again."
        )

    async def _request(self, system: Any, start: int, stop: int) -> bytes:
        import aiohttp

        options = {
            "timeout": aiohttp.ClientTimeout(sock_connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS),
            **system.kwargs,
        }
        options["headers"] = {
            **options.get("headers", {}),
            "Range": f"bytes={start}-{stop - 1}",
            "Accept-Encoding": "identity",
        }
        async with (await system.set_session()).get(system.encode_url(self._url), **options) as reply:
            status, headers = reply.status, reply.headers
            marks = headers.get("ETag"), headers.get("Last-Modified")
            if status in _PASSING_STATUSES:
                raise ConnectionError(f"the server answered {status}")
            if status in (404, 410, 416) and self._identity is not None:
                raise _changed(self._url)
            if status in (404, 410):
                raise FileNotFoundError
            if status == 416:
                self._identify(0)
                return b""
            if status >= 400:
                raise StorageError(
                    f"Can't read {self.name}: the server answered {status}. Check your access."
                )
            served = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", "")) if status == 206 else None
            if served:
                self._identify(int(served[3]), *marks)
            if not served or (int(served[1]), int(served[2]) + 1) != (start, min(stop, self.size)):
                raise StorageError(
                    f"The server of {self.name} ignores range requests. Download the archive instead."
                )
            try:
                return await reply.content.readexactly(min(stop, self.size) - start)
            except EOFError:
                raise ConnectionError("the reply was cut short") from None


class _ObjectStore(_RemoteStore):
    """Any other fsspec file system. Their drivers retry, and S3's pins the object's version."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._files: dict[tuple[int, int], Any] = {}
        super().__init__(url, options)

    def close(self) -> None:
        super().close()
        for (process, _), file in self._files.copy().items():
            if process == os.getpid():
                file.close()

    def _fetch(self, start: int, stop: int) -> bytes:
        user = os.getpid(), threading.get_ident()
        if user not in self._files:
            system, path = _file_system(self._url, self._options)
            file = system.open(path, "rb", cache_type="none")
            details = getattr(file, "details", None) or system.info(path)
            self._identify(details["size"], *map(details.get, ("ETag", "etag", "generation", "mtime")))
            self._files[user] = file
        self._files[user].seek(start)
        data: bytes = self._files[user].read(min(stop, self.size) - start)
        if len(data) != min(stop, self.size) - start:
            raise _changed(self._url)
        return data
