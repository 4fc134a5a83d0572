"""Small synthetic sources with every feature of every format: seeds for fuzzing, and the conformance set's input."""

import io

import edfio
import numpy as np
import scipy.io
import soundfile

from tests.synthetic import ecg

ANNOTATIONS = b"\x2d\x04\x02\xfc(N\x00\xec\x00\x00\x00\x05\x50\x14\x01\xf8\x00\x00"


def wfdb_files():
    samples = ecg(3, 125, 3, seed=1, gain=100)[0]
    gappy = samples[:2].T.astype("<i2")
    gappy[40:90, 0] = gappy[200, 1] = gappy[300, 1] = -32768
    twelve = [*(samples[0] & 0xFFF).tolist(), 0]
    pairs = b"".join(
        bytes([a & 255, a >> 8 | b >> 8 << 4, b & 255])
        for a, b in zip(twelve[::2], twelve[1::2], strict=True)
    )
    fast = np.column_stack([ecg(3, 250, 1, seed=2)[0].reshape(-1, 2), samples[1]])
    noise = np.random.default_rng(0).bytes
    flac = io.BytesIO()
    soundfile.write(flac, samples.T.astype(np.int16), 96_000, format="FLAC")
    others = [(8, 30), (24, 90), (32, 120), (61, 60), (80, 30), (160, 60), (310, 40), (311, 40)]
    return {
        "plain.hea": b"plain 2 125 375 10:00:00 01/02/2024\nplain.dat 16 100(5)/mV 12 0 0 0 0 II\n"
        b"plain.dat 16 100/mV 12 0 0 0 0 V5\n# a comment\n",
        "plain.dat": gappy.tobytes(),
        "plain.atr": ANNOTATIONS,
        "odd.hea": b"odd 1 125 375\r\nodd.dat 212+4 100.5/mV 11 0 0 0 0 MLII\r\n",
        "odd.dat": b"head" + pairs[:-1] + b"tail",
        "rates.hea": b"rates 2 125 375\nrates.dat 16x2 200 12 0 0 0 0 II\nrates.dat 16:3 10/mmHg 12 0 0 0 0 ABP\n",
        "rates.dat": fast.astype("<i2").tobytes(),
        "formats.hea": b"formats 8 100 30\n" + b"".join(b"formats.d%d %d 1/NU\n" % (f, f) for f, _ in others),
        **{f"formats.d{storage}": noise(size) for storage, size in others},
        "shared.hea": b"shared 1 100\nformats.d61 16 1/NU\n",
        "flac.hea": b"flac 3 125 375\n" + b"flac.dat 516 100/mV\n" * 3,
        "flac.dat": flac.getvalue(),
        "multi/m.hea": b"m/4 2 125 800\nlayout 0\ns1 375\n~ 50\ns2 375\n",
        "multi/layout.hea": b"layout 2 125 0\n~ 0 100/mV 12 0 0 0 0 II\n~ 0 100/mV 12 0 0 0 0 V\n",
        "multi/s1.hea": b"s1 1 125 375\ns1.dat 16 100/mV 12 0 0 0 0 V\n",
        "multi/s1.dat": samples[0].astype("<i2").tobytes(),
        "multi/s2.hea": b"s2 2 125 375\ns2.dat 16 50/mV 12 0 0 0 0 V\ns2.dat 16 100/mV 12 0 0 0 0 II\n",
        "multi/s2.dat": samples[1:].T.astype("<i2").tobytes(),
        "NOTES": b"A file that is no signal.\n" * 100,
    }


def edf_files():
    def written(kind, signal, limit, **options):
        samples = ecg(4, 128, 2, seed=3)[0]
        ranges = {"physical_range": (-limit / 200, (limit - 1) / 200), "digital_range": (-limit, limit - 1)}
        signals = [
            signal(samples[0] / 200, 128, label="ECG II", physical_dimension="mV", **ranges),
            signal(samples[1, ::8] / 200, 16, label="Resp", physical_dimension="mV", **ranges),
        ]
        kind(signals, **options).write(file := io.BytesIO())
        return file.getvalue()

    def tenths():
        """Its writer counts time in floats, and so writes +0.30000000000000004."""
        signal = edfio.EdfSignal(ecg(2, 100, 1)[0][0] / 200, 100, label="II", physical_dimension="mV")
        edfio.Edf([signal], data_record_duration=0.1, annotations=[]).write(file := io.BytesIO())
        return file.getvalue()

    def wordy():
        """Too much text for its few samples, so it keeps its bytes."""
        note = edfio.EdfAnnotation(0.5, None, "a long note " * 50)
        edfio.Edf([edfio.EdfSignal(np.arange(4.0), 1, label="HR")], annotations=[note]).write(
            file := io.BytesIO()
        )
        return file.getvalue()

    plus = written(edfio.Edf, edfio.EdfSignal, 2000, annotations=[edfio.EdfAnnotation(1.5, 0.5, "event")])
    return {
        "plain.edf": written(edfio.Edf, edfio.EdfSignal, 2000) + b"tail",
        "plus.edf": plus,
        "gaps.edf": plus.replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+7\x14\x14"),
        "tenths.edf": tenths(),
        "wordy.edf": wordy(),
        "wide.bdf": written(edfio.Bdf, edfio.BdfSignal, 200_000),
    }


def matlab_files():
    def written(variables, **options):
        scipy.io.savemat(file := io.BytesIO(), variables, **options)
        # SciPy puts the time of day in the text at the start.
        return (
            file.getvalue()
            if "format" in options
            else b"MATLAB 5.0 MAT-file".ljust(116) + file.getvalue()[116:]
        )

    samples = ecg(3, 125, 2, seed=4)[0]
    return {
        "four.mat": written({"val": samples.astype(np.int16)}, format="4"),
        "marked.mat": written(
            {"val": np.where(np.arange(375) % 99, samples, -32768).astype(np.int16)}, format="4"
        ),
        "marked.info": b"Sampling frequency: 125 Hz\nRow\tSignal\tGain\tBase\tUnits\n"
        b"1\tII\t200\t5\tmV\n2\tV5\t100\t0\tmV\n",
        "kept.mat": written({"ecg": np.sin(samples[0, :100] / 200), "fs": 125}),
        "grid.mat": written({"ecg": samples.T / 200, "fs": 125}),
        "zipped.mat": written({"ECG": {"data": np.sin(samples), "fs": 125}}, do_compression=True),
    }


def npy_files():
    def written(array):
        np.save(file := io.BytesIO(), array)
        return file.getvalue()

    samples = ecg(3, 125, 2, seed=5)[0]
    return {
        "rows.npy": written(samples.astype(">i2")),
        "grid.npy": written(np.ascontiguousarray(samples.T / 200, np.float32)),
        "product.npy": written((samples[1] - 0.5) * 0.00488),
        "halves.npy": written(np.where(np.arange(375) % 99, -(samples[0] / 256), np.nan).astype(np.float16)),
        "floats.npy": written(np.sin(samples[0])),
    }


def text_files():
    rows = list(enumerate(ecg(3, 125, 2, seed=6)[0].T.tolist()))
    plain = "".join(
        f"{n / 125:.3f},{a / 200:.3f},{'' if n == 9 else format(b / 200, '.3f')}\n"
        for n, (a, b) in rows
        if not 99 < n < 150
    )
    clock = "".join(f"'0:{n / 125:06.3f}'\t{a * 5}\r\n" for n, (a, _) in rows)
    few = rows[:80]

    def table(head, row):
        return head + "\n" + "".join(row(n, a, b) + "\n" for n, (a, b) in few)

    return {
        "reals.csv": table(
            "time (s),I,II,III,V1,V2",
            lambda n, a, b: (
                f"{n * 0.008},{a * 0.005},{a / 200:.18e},{b / 200:.6E},{b / 3e5:g},{a / 200:.17f}"
            ),
        ).encode("utf-32"),
        "patched.csv": b"\xfe\xff"
        + table(
            "time,II (uV),note",
            lambda n, a, b: (
                f"10:59:{59.6 + n / 125 + (n == 7) / 1000:06.3f}".replace("10:59:60", "11:00:00")
                + f",{'-0' if n == 3 else format(a, '+6d')},{'R' * (n == 20)}"
            ),
        ).encode("utf-16-be"),
        "plain.csv": f"time (s),II (mV),V5 (mV)\n{plain}".encode(),
        "comma.csv": ("Zeit (s);II (mV);V5 (mV)\n" + plain.replace(",", ";").replace(".", ",")).encode(
            "utf-16"
        ),
        "clock.tsv": f"'Elapsed time'\t'II'\r\n'hh:mm:ss.mmm'\t'uV'\r\n{clock}".encode(),
        "shortest.txt": "".join(f"{a / 200}\n" for _, (a, _) in rows).encode(),
        "floats.csv": ("ecg\n" + "".join(f"{float(np.sin(a / 200))}\n" for _, (a, _) in rows)).encode(),
    }


SOURCES = {"wfdb": wfdb_files, "edf": edf_files, "matlab": matlab_files, "npy": npy_files, "text": text_files}
HINTS = {"fs": 125, "units": "mV"}


def lay_out(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder
