"""Packs a large CSV made of MIT-BIH records, against gzip. Run `python -m tests.benchmarks.text [MEGABYTES]`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests import realdata

ECGARC = [sys.executable, "-m", "ecgarc"]
ROWS_AT_ONCE = 10_000
# A child's peak memory starts at its parent's, so a small process stands between.
METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def write_csv(path, size):
    """Records one after another, with three decimals and a time column."""
    import wfdb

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
    raise FileNotFoundError(
        f"too little data: set ECGARC_DATA to a folder that holds data/mitdb, not {realdata.ROOT}"
    )


def measure(command):
    """Wall-clock seconds, CPU seconds and peak megabytes of a command."""
    result = subprocess.run([sys.executable, "-c", METER, *command], check=True, stdout=subprocess.PIPE)
    seconds, cpu_seconds, peak = map(float, result.stdout.split())
    return seconds, cpu_seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def run(megabytes=100):
    with tempfile.TemporaryDirectory() as name:
        small, large = Path(name, "small.csv"), Path(name, "large.csv")
        write_csv(small, 1e6)
        write_csv(large, megabytes * 1e6)
        # The first run on a machine compiles the kernels.
        measure([*ECGARC, "pack", small, "-o", small.with_suffix(".ecgz")])
        figures = {"csv_bytes": large.stat().st_size}
        for tool, command, output in [
            (
                "ecgarc",
                [*ECGARC, "pack", large, "-o", large.with_suffix(".ecgz")],
                large.with_suffix(".ecgz"),
            ),
            ("gzip", ["gzip", "--keep", large], large.with_suffix(".csv.gz")),
        ]:
            seconds, cpu_seconds, peak = measure(command)
            figures |= {
                f"{tool}_seconds": round(seconds, 2),
                f"{tool}_cpu_seconds": round(cpu_seconds, 2),
                f"{tool}_bytes": output.stat().st_size,
            }
            if tool == "ecgarc":
                figures["ecgarc_peak_megabytes"] = round(peak)
        return figures


if __name__ == "__main__":
    print(json.dumps(run(*map(float, sys.argv[1:2])), indent=2))
