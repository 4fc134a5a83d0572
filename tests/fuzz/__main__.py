"""Fuzz with Numba's bounds checks on and memory capped: `python -m tests.fuzz [TARGET...] --minutes 10`."""

import argparse
import contextlib
import faulthandler
import os
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

MEMORY_BYTES = 4 << 30
HANG_CPU_SECONDS = 120
"""Leaves room for a trial that has to compile kernels."""


def fuzz(name, make, options):
    with tempfile.TemporaryDirectory() as scratch:
        trial, faults, done = make(Path(scratch, "scratch")), set(), 0
        started = time.process_time()
        with contextlib.suppress(KeyboardInterrupt):
            while done != options.trials and time.process_time() - started < 60 * options.minutes:
                # A kernel that never returns can't be interrupted, so the signal shows where it is and ends all.
                signal.setitimer(signal.ITIMER_PROF, HANG_CPU_SECONDS)
                try:
                    trial(random.Random(options.seed + done))
                except Exception as error:
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    if (fault := (type(error), place.filename, place.lineno)) not in faults:
                        faults.add(fault)
                        print(
                            f"{name} fails with --seed {options.seed + done}:\n{traceback.format_exc(-4)}",
                            flush=True,
                        )
                done += 1
        signal.setitimer(signal.ITIMER_PROF, 0)
    print(
        f"{name}: {done} trials in {time.process_time() - started:.0f} s of CPU, {len(faults)} faults",
        flush=True,
    )
    return not faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--minutes", type=float, default=10, help="of CPU, for each target")
    parser.add_argument("--trials", type=int)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ.update(NUMBA_BOUNDSCHECK="1", OPENBLAS_NUM_THREADS="1")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    faulthandler.enable()
    faulthandler.register(signal.SIGPROF, chain=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    import ecgarc
    from tests.fuzz.targets import TARGETS

    warnings.simplefilter("error")
    warnings.simplefilter("ignore", ecgarc.Warning)
    results = [fuzz(name, TARGETS[name], options) for name in options.targets or TARGETS]
    sys.exit(not all(results))


main()
