"""The size and SHA-256 by which a file is known. A modification time proves nothing."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import IO

from ecgarc.container.layouts import Digest
from ecgarc.sources.folder import Folder

_BYTES_AT_ONCE = 1 << 18


class Hasher:
    def __init__(self) -> None:
        self.size, self._hash = 0, hashlib.sha256()

    def write(self, data: bytes, /) -> None:
        self.size += len(data)
        self._hash.update(data)

    def digest(self) -> Digest:
        return Digest(self.size, self._hash.digest())


def of_file(file: IO[bytes]) -> Digest:
    hasher = Hasher()
    while data := file.read(_BYTES_AT_ONCE):
        hasher.write(data)
    return hasher.digest()


def source_has(folder: Folder, name: str, digest: Digest) -> bool:
    if not folder.has_file(name) or folder.entries[name].size != digest.size:
        return False
    with folder.open(name) as file:
        return of_file(file) == digest


def path_has(path: Path, digest: Digest) -> bool:
    if not path.is_file() or path.stat().st_size != digest.size:
        return False
    with path.open("rb") as file:
        return of_file(file) == digest
