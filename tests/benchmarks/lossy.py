"""Sizes under a bound."""

import functools
import statistics

import numpy as np
from matplotlib.figure import Figure

import ecgarc
from tests.benchmarks.measuring import archive, bits_per_sample, n_samples, records, scratch
from tests.benchmarks.pages import DOCS
from tests.benchmarks.peers import sz3
from tests.helpers import write_record

MITDB_BITS = 11


def _first_lead_ratio():
    """The mean over the records, each in an archive of its own."""
    ratios = []
    for name, samples in records("mitdb").items():
        folder = write_record(scratch() / "first" / name, name, samples[:, 0], baseline=1024, names=["MLII"])
        report = ecgarc.pack(folder, scratch() / "first.ecgz", max_prd=0.53, force=True)
        ratios.append(len(samples) * MITDB_BITS / 8 / report.archive_bytes)
    return statistics.mean(ratios)


def _median_use(path, bound):
    with ecgarc.open(path) as opened:
        return opened.table(per_lead=True)["prdn"].median() / bound


def ratios():
    rows = [["Whole archive", "Bits a sample", "CR against 11 bits", "The median lead's share of its bound"]]
    for database, bound in [
        ("mitdb", 2),
        ("mitdb", 5),
        ("mitdb", 9),
        ("chapman", 5),
        ("ludb", 5),
        ("ptbdb", 5),
    ]:
        bits, use = (
            bits_per_sample(database, max_prdn=bound),
            _median_use(archive(database, max_prdn=bound), bound),
        )
        ratio = f"{MITDB_BITS / bits:.2f}" if database == "mitdb" else ""
        rows.append([f"{database}, PRDN {bound}", f"{bits:.3f}", ratio, f"{use:.1%}"])
    bits = bits_per_sample("mitdb", max_prdn=5, level="max")
    rows.append(["mitdb, PRDN 5, `--level max`", f"{bits:.3f}", f"{MITDB_BITS / bits:.2f}", ""])
    bits = bits_per_sample("mitdb", max_rms="20uV")
    rows.append(["mitdb, RMS 20 µV", f"{bits:.3f}", f"{MITDB_BITS / bits:.2f}", ""])
    return [
        *rows,
        [
            "mitdb's first lead, PRD 0.53, one archive a record: the mean",
            "",
            f"{_first_lead_ratio():.1f}",
            "",
        ],
    ]


@functools.cache
def _by_sz3(max_error):
    """Bits a sample, and the mean PRDN."""
    size, prdns = 0, []
    for lead in (lead for samples in records("mitdb").values() for lead in samples.T):
        stored, decoded = sz3(lead, max_error)
        size += stored
        prdns.append(100 * np.linalg.norm(decoded - lead) / np.linalg.norm(lead - lead.mean()))
    return 8 * size / n_samples("mitdb"), statistics.mean(prdns)


def _by_ecgarc(**options):
    with ecgarc.open(archive("mitdb", **options)) as opened:
        return bits_per_sample("mitdb", **options), opened.table(per_lead=True)["prdn"].mean()


def largest_errors():
    """Also draws the rate-distortion plot."""
    steps = (1, 2, 5)
    curves = {
        "ecgarc --max-prdn": [_by_ecgarc(max_prdn=bound) for bound in (2, 5, 9)],
        "ecgarc --max-error": [_by_ecgarc(max_error=f"{step}adu") for step in steps],
        "SZ3": [_by_sz3(step) for step in (*steps, 10)],
    }
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, points in curves.items():
        axes.plot(*reversed(list(zip(*points, strict=True))), "o-", label=label)
    axes.set(
        xlabel="Mean PRDN of the leads (%)",
        ylabel="Bits a sample",
        title="MIT-BIH Arrhythmia Database",
        xlim=0,
        ylim=0,
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(DOCS / "rate-distortion.png", dpi=100)
    return [
        ["Bits a sample on mitdb, at a largest error of", *(f"{step} adu" for step in steps)],
        ["SZ3", *(f"{bits:.2f}" for bits, _ in curves["SZ3"][: len(steps)])],
        ["**ecgarc**", *(f"{bits:.3f}" for bits, _ in curves["ecgarc --max-error"])],
    ]
