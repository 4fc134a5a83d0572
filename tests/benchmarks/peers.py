"""Other compressors. Each turns a record's int16 samples of shape (samples, leads) into parts, and those back."""

import io
import shutil
import subprocess
from collections.abc import Callable
from typing import NamedTuple

import h5py
import numpy as np
import soundfile
from pcodec import ChunkConfig, standalone
from pysz import sz, szConfig, szErrorBoundMode

FLAC_CHANNELS = 8


class Peer(NamedTuple):
    encode: Callable
    decode: Callable
    """Of one part."""


def _flac(samples):
    parts = []
    for first in range(0, samples.shape[1], FLAC_CHANNELS):
        # WFDB's FLAC files state this rate too, whatever the record's.
        soundfile.write(
            file := io.BytesIO(),
            samples[:, first : first + FLAC_CHANNELS],
            96_000,
            format="FLAC",
            compression_level=1.0,
        )
        parts.append(file.getvalue())
    return parts


def _hdf5(samples):
    with h5py.File(image := io.BytesIO(), "w") as file:
        file.create_dataset(
            "x", data=samples.T, chunks=(1, min(len(samples), 65_536)), shuffle=True, compression="gzip"
        )
    return [image.getvalue()]


def _from_hdf5(part):
    with h5py.File(io.BytesIO(part)) as file:
        return file["x"][:]


def _piped(data, *command):
    if not shutil.which(command[0]):
        raise SystemExit(f"The benchmark needs the program {command[0]}.")
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


def _wavpack(samples):
    layout = f"--raw-pcm=44100,16,{samples.shape[1]}"
    return [
        _piped(samples.astype("<i2").tobytes(), "wavpack", "-q", "-y", "-hh", "-x4", layout, "-", "-o", "-")
    ]


LOSSLESS = {
    "HDF5, shuffle and gzip": Peer(_hdf5, _from_hdf5),
    "pcodec": Peer(
        lambda samples: [standalone.simple_compress(lead.copy(), ChunkConfig()) for lead in samples.T],
        standalone.simple_decompress,
    ),
    "FLAC -8": Peer(_flac, lambda part: soundfile.read(io.BytesIO(part), dtype="int16")[0]),
    "WavPack -hh -x4": Peer(
        _wavpack, lambda part: _piped(part, "wvunpack", "-q", "-y", "--raw", "-", "-o", "-")
    ),
}


def sz3(lead, max_error):
    """The size of one lead under SZ3 with that bound in steps, and its decoded values."""
    config = szConfig()
    # Its floats are rounded to integers afterwards, which leaves it almost half a step more.
    config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, max_error + 0.499
    packed, _ = sz.compress(lead.astype(np.float32), config)
    return packed.size, np.rint(sz.decompress(packed, np.float32, lead.shape)[0])
