"""The sizes and hashes of a bundle's files, for a seal that is lost or was never written."""

from __future__ import annotations

from ecgarc._parallel import run_in_order
from ecgarc.archive import digests
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.rebuild import Rebuilder
from ecgarc.container.layouts import UNKNOWN_HASH, Digest
from ecgarc.model import bound_channels


class _Hasher(digests.Hasher):
    def finish(self, sound: bool) -> None:
        """Damage raises before this."""


def rehash(reader: BundleReader, threads: int) -> tuple[Digest, ...]:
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
    run_in_order(Rebuilder(reader, rebuilt, lambda file: hashers[file.name]).jobs(), threads)
    found = []
    for number, file in enumerate(bundle.files):
        digest = hashers[file.name].digest()
        if number not in rebuilt:
            # Unpacking would restate a lossy record's header, so its kept bytes are hashed as they are.
            with reader.kept_file(number) as kept:
                digest = digests.of_file(kept)
        own = [(binding.size, lossy) for binding, lossy in bodies if binding.file == number]
        if any(lossy for _, lossy in own):
            # Lossy text may have another length than its source had.
            sizes = [size for size, _ in own if size is not None]
            digest = Digest(file.kept_size + sum(sizes) if sizes else digest.size, UNKNOWN_HASH)
        found.append(digest)
    return tuple(found)
