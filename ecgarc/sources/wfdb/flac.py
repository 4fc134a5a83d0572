"""FLAC signal files. Encoders differ, so their bytes are kept, and samples are read through libFLAC."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from ecgarc.container import fields
from ecgarc.errors import CorruptArchiveError, Error
from ecgarc.model import MISSING, Binding, Channel, Samples, Values
from ecgarc.sources.wfdb.packing import FLAC_BITS, missing_mark

LAYOUT = "wfdb/flac"
PARAMS = fields.pair(fields.UInt, fields.UInt)
"""The format, and how many samples of each channel precede the first frame."""

_SUBTYPE_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_SAMPLES_AT_ONCE = 1 << 18


class FlacView:
    def __init__(self, binding: Binding, channels: Sequence[Channel]) -> None:
        self._format, self._skip = fields.parse(PARAMS, binding.params, "a FLAC layout")
        self._n_channels, self._per_frame = len(channels), channels[0].per_frame
        uniform = all(channel.per_frame == self._per_frame and not channel.floats for channel in channels)
        if self._format not in FLAC_BITS or not uniform or self._skip >= 1 << 48:
            raise CorruptArchiveError("a FLAC layout is malformed")

    def read(self, file: IO[bytes], start: int, stop: int) -> list[Values]:
        with _opened(file, self._format, self._n_channels) as sound:
            sound.seek(self._skip + start * self._per_frame)
            parts = list(_decode(sound, (stop - start) * self._per_frame))
        values = np.ascontiguousarray(np.concatenate(parts).T)
        values[values == missing_mark(self._format)] = MISSING
        return list(values)


def count_samples(file: IO[bytes], storage: int, n_channels: int) -> int:
    """Decode the whole file, to be sure that it can be, and return the samples in each channel."""
    with _opened(file, storage, n_channels) as sound:
        return sum(len(part) for part in _decode(sound, sound.frames))


def _decode(sound: Any, count: int) -> Iterator[Samples]:
    for done in range(0, count, _SAMPLES_AT_ONCE):
        wanted = min(_SAMPLES_AT_ONCE, count - done)
        part = sound.read(wanted, dtype="int32", always_2d=True)
        if len(part) < wanted:
            raise CorruptArchiveError("the FLAC stream ends early")
        yield part >> (32 - _SUBTYPE_BITS[sound.subtype])


@contextlib.contextmanager
def _opened(file: IO[bytes], storage: int, n_channels: int) -> Iterator[Any]:
    import soundfile

    file.seek(0)
    # libsndfile would try its other formats on anything else.
    if file.read(4) != b"fLaC":
        raise CorruptArchiveError("the bytes are no FLAC stream")
    guard = _Guard(file)
    try:
        with soundfile.SoundFile(guard) as sound:
            if _SUBTYPE_BITS.get(sound.subtype, 32) > FLAC_BITS[storage] or sound.channels != n_channels:
                raise CorruptArchiveError(f"the FLAC stream has {sound.channels} channels of {sound.subtype}")
            yield sound
    except soundfile.SoundFileError:
        raise CorruptArchiveError("the FLAC stream can't be decoded") from None
    finally:
        if guard.error:
            raise guard.error


class _Guard:
    """Keeps an error in reading, which would otherwise be printed and lost in libsndfile's callback."""

    def __init__(self, file: IO[bytes]) -> None:
        self.error: Exception | None = None
        self._file = file
        self._size = file.seek(0, io.SEEK_END)
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, self._size)[whence] + offset)
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        try:
            self._file.seek(min(self._position, self._size))
            data = self._file.read(size)
        except (Error, OSError) as error:
            self.error = error
            return b""
        self._position += len(data)
        return data
