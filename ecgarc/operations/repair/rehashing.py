"""The sizes and hashes of a bundle's files, for a seal that is lost or was never written."""

from __future__ import annotations

import hashlib

from ecgarc._parallel import run_in_order, thread_count
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.rebuild import Rebuilder
from ecgarc.container.bundles import CHUNK_BYTES
from ecgarc.container.layouts import UNKNOWN_HASH, Digest
from ecgarc.model import bound_channels


class _Hasher:
    def __init__(self) -> None:
        self.size, self.hash = 0, hashlib.sha256()

    def write(self, data: bytes, /) -> None:
        self.size += len(data)
        self.hash.update(data)

    def finish(self, sound: bool) -> None:
        """Damage raises before this."""


def rehash(reader: BundleReader) -> tuple[Digest, ...]:
    """Every span and chunk must be sound. A lossy file's source can't be derived, and gets UNKNOWN_HASH."""
    bundle = reader.bundle
    bodies = [
        (binding, any(channel.lossy for channel in stream.channels[part]))
        for stream in bundle.streams
        for binding, part in bound_channels(stream)
        if binding.rebuilds
    ]
    rebuilt = {binding.file for binding, _ in bodies}
    hashers = {file.name: _Hasher() for file in bundle.files}
    run_in_order(Rebuilder(reader, rebuilt, lambda file: hashers[file.name]).jobs(), thread_count(None))
    digests = []
    for number, file in enumerate(bundle.files):
        hasher = hashers[file.name]
        if number not in rebuilt:
            # Unpacking would restate a lossy record's header, so its kept bytes are hashed as they are.
            with reader.kept_file(number) as kept:
                while data := kept.read(CHUNK_BYTES):
                    hasher.write(data)
        own = [(binding.size, lossy) for binding, lossy in bodies if binding.file == number]
        if any(lossy for _, lossy in own):
            # Lossy text may have another length than its source had.
            sizes = [size for size, _ in own if size is not None]
            digests.append(Digest(file.kept_size + sum(sizes) if sizes else hasher.size, UNKNOWN_HASH))
        else:
            digests.append(Digest(hasher.size, hasher.hash.digest()))
    return tuple(digests)
