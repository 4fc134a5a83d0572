"""Packs a large CSV made of MIT-BIH records, against gzip."""

import wfdb

from tests import realdata
from tests.benchmarks.measuring import ECGARC, process, scratch

ROWS_AT_ONCE = 10_000


def write_csv(path, size):
    """Records one after another, with three decimals and a time column."""
    n_rows = 0
    with path.open("w", encoding="ascii", newline="") as out:
        written = out.write("time (s),MLII (mV),V5 (mV)\n")
        for header in sorted((realdata.ROOT / "data/mitdb").glob("*.hea")):
            signal = wfdb.rdrecord(header.with_suffix("")).p_signal
            for first in range(0, len(signal), ROWS_AT_ONCE):
                rows = signal[first : first + ROWS_AT_ONCE].tolist()
                written += out.write(
                    "".join(f"{n / 360:.3f},{a:.3f},{b:.3f}\n" for n, (a, b) in enumerate(rows, n_rows))
                )
                n_rows += len(rows)
                if written >= size:
                    return


def packing():
    small, large = scratch() / "small.csv", scratch() / "large.csv"
    write_csv(small, 1e6)
    write_csv(large, 100e6)
    # The first run on a machine compiles the kernels.
    process(*ECGARC, "pack", small, "-o", small.with_suffix(".ecgz"))
    costs = {
        "gzip": (process("gzip", "--keep", large), large.with_suffix(".csv.gz")),
        "ecgarc pack": (
            process(*ECGARC, "pack", large, "-o", large.with_suffix(".ecgz")),
            large.with_suffix(".ecgz"),
        ),
    }
    return [
        ["A CSV of 100 MB", "Seconds", "Times gzip's", "Peak MB", "Result in MB"],
        *(
            [
                f"`{name}`",
                f"{time:.1f}",
                f"{time / costs['gzip'][0].seconds:.2f}",
                f"{peak:.0f}",
                f"{path.stat().st_size / 1e6:.1f}",
            ]
            for name, ((time, peak), path) in costs.items()
        ),
    ]
