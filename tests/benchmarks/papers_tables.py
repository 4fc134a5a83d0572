"""The tables of docs/published-methods.md. Each function returns a heading and rows of text."""

import math
from statistics import fmean

import numpy as np
from scipy.signal import detrend

from ecgarc.codecs.contract import LeadFacts
from ecgarc.codecs.published import beats, dwt, dwt_rle, skeleton
from ecgarc.codecs.published.bits import BitReader
from ecgarc.dsp.filters import denoise, remove_baseline
from ecgarc.dsp.qrs import martinez
from tests import synthetic
from tests.benchmarks import papers_figures as paper
from tests.benchmarks.papers_runs import (
    PUBLISHED,
    Excerpt,
    Run,
    energy,
    energy_at_prd,
    load,
    matched,
    records,
    run,
    without_baseline,
)

COLUMNS = ["Paper", "Our implementation", "`wavelet`"]
MINUTE = 21_600
MITDB_OFFSET = 1024
NEGOITA_BITS = 12
UNFILTERED = {"smooth": False, "mains": 0}


def at(cr, distortion, digits=2):
    return f"{cr:.{2 if cr < 10 else 1}f} at {distortion:.{digits}f}"


def mean_at(runs, bits=None):
    """The mean CR at the mean PRD."""
    return at(fmean(one.cr(bits) for one in runs), fmean(one.prd() for one in runs))


def held_to_prd(name, excerpt, percent, offset=0, **params):
    return run(name, excerpt, energy_at_prd(excerpt.samples - offset, percent), **params)


def first_minutes(leads=None):
    return [load("mitdb", record, MINUTE, leads) for record in records("mitdb")]


def alesanco_excerpt(record, leads=None):
    return load("mitdb", record, 10 * MINUTE, leads)


def negoita_excerpt(record):
    return load("mitdb", record, 10_000, 1)


def pooled_cr(runs):
    return 1 / fmean(1 / one.cr() for one in runs)


def defaults():
    yield ["Codec", "CR", "Mean PRDN", "CR of `wavelet`", "Records where `wavelet` is smaller"]
    for name in PUBLISHED:
        ours = [run(name, excerpt) for excerpt in first_minutes()]
        prdn = fmean(
            100 * math.sqrt(ratio) for one in ours for ratio in one.energy() / _variation(one.excerpt)
        )
        yield _contest(name, f"{prdn:.1f}", ours, [matched(one) for one in ours])


def bounded(prdn=9):
    yield [
        "Codec",
        "CR",
        "Records that meet the bound",
        "CR of `wavelet`",
        "Records where `wavelet` is smaller",
    ]
    for name in PUBLISHED:
        tried = [run(name, one, (prdn / 100) ** 2 * _variation(one)) for one in first_minutes(leads=1)]
        ours = [one for one in tried if math.isfinite(one.size)]
        yield _contest(name, f"{len(ours)} of {len(tried)}", ours, [matched(one) for one in ours])


def _variation(excerpt):
    return energy(excerpt.samples - excerpt.samples.mean(axis=1, keepdims=True))


def _contest(name, remark, ours, rivals):
    wins = sum(rival.size < one.size for one, rival in zip(ours, rivals, strict=True))
    return [
        f"`{name}`",
        f"{pooled_cr(ours):.2f}",
        remark,
        f"{pooled_cr(rivals):.1f}",
        f"{wins} of {len(ours)}",
    ]


def aquinas_excerpts():
    leads = [load("ptbdb", record, leads=1) for record in records("ptbdb")]
    return [lead.holding(denoise(lead.samples[0], lead.fs)) for lead in leads]


def aquinas():
    yield ["Method", *COLUMNS]
    excerpts = aquinas_excerpts()
    for name, setting, code in [
        ("turning-point", "", lambda one: run("turning-point", one)),
        ("aztec", ", threshold 0", lambda one: run("aztec", one, threshold_uv=0)),
        ("aztec", ", threshold 5 µV", lambda one: run("aztec", one, threshold_uv=5)),
        ("aztec", ", threshold 50 µV", lambda one: run("aztec", one)),
        ("fan", ", held to the paper's PRD", lambda one: held_to_prd("fan", one, paper.AQUINAS["fan"][1])),
        ("fan", ", ε of one step", lambda one: run("fan", one, epsilon_uv=0.5)),
        ("fan", ", ε of two steps", lambda one: run("fan", one, epsilon_uv=1)),
        ("fan", ", ε of 25 µV", lambda one: run("fan", one)),
    ]:
        ours = [code(excerpt) for excerpt in excerpts]
        rivals = [matched(one) for one in ours]
        yield [f"`{name}`{setting}", at(*paper.AQUINAS[name]), mean_at(ours), mean_at(rivals)]


def denoising(noise_uv, seconds=60):
    """Eight synthetic leads at 512 Hz and 16 bits, in steps of 1 µV: clean, and with white noise."""
    samples, _ = synthetic.ecg(seconds, 512, 8, noise_mv=0, ectopic=0, gain=1000)
    clean = Excerpt(samples, 512.0, LeadFacts(-32767, 32767, 1000.0), 16)
    return clean, clean.holding(samples + np.random.default_rng(0).normal(0, noise_uv, samples.shape))


def estimated_noise(excerpt):
    leads = np.array([remove_baseline(row, excerpt.fs) for row in excerpt.samples])
    layout = beats.arrange(leads, martinez(leads[0], excerpt.fs), excerpt.fs, 0.9)
    return math.sqrt(np.mean([beats.noise_power(lead, layout, excerpt.fs) for lead in leads]))


def alesanco_1():
    yield ["Added noise, µV", "Quantity", *COLUMNS]
    for added, (estimate, error, gain, cr) in paper.ALESANCO_DENOISING.items():
        clean, noisy = denoising(added)
        ours = run("beat-template", noisy, baseline=False)
        rival = run("wavelet", noisy, ours.energy(noisy.levelled()))
        errors = [ours.rms_uv(clean.levelled()), rival.rms_uv(clean.samples)]
        yield [added, "Estimated noise, µV", estimate, f"{estimated_noise(noisy):.1f}", ""]
        yield ["", "RMS error against the clean signal, µV", error, *(f"{one:.1f}" for one in errors)]
        yield ["", "SNR gain, dB", gain, *(f"{20 * math.log10(added / one):.1f}" for one in errors)]
        yield ["", "CR", cr, f"{ours.cr():.0f}", f"{rival.cr():.0f}"]
        generous = run("beat-template", noisy, baseline=False, rms_uv=1.1 * added)
        yield ["", "CR when aimed 10% above the added noise", "", f"{generous.cr():.0f}", ""]


def _against(cr, ours, rival):
    return [cr, f"{ours.cr():.1f}", f"{rival.cr():.1f}", f"{ours.cr() / cr - 1:+.0%}"]


def alesanco_2():
    yield ["Record", "RMS error, µV", *COLUMNS, "Ours against the paper"]
    for record, crs in paper.ALESANCO_CR.items():
        excerpt = alesanco_excerpt(record)
        for rms_uv, cr in zip(paper.ALESANCO_RMS_UV, crs, strict=True):
            ours = without_baseline(excerpt, rms_uv)
            rival = run("wavelet", excerpt, excerpt.energy_at_rms(rms_uv))
            yield [record, rms_uv, *_against(cr, ours, rival)]


def at_first_lead_prd(record, prd, **params):
    excerpt = alesanco_excerpt(record, leads=1)
    steps = prd / 100 * math.sqrt(np.mean(np.square(excerpt.samples - MITDB_OFFSET)))
    return without_baseline(excerpt, 1000 * steps / excerpt.facts.steps_per_mv, **params)


def alesanco_3():
    yield ["Record", "PRD", *COLUMNS, "Ours against the paper", "Ours with other settings"]
    for record, prd, cr in paper.ALESANCO_FIRST_LEAD:
        ours = at_first_lead_prd(record, prd)
        rival = held_to_prd("wavelet", ours.excerpt, prd, MITDB_OFFSET)
        others = [
            at_first_lead_prd(record, prd, wavelet=wavelet, correlation=correlation).cr()
            for wavelet in ("coif1", "coif3")
            for correlation in (0.8, 0.99)
        ]
        yield [record, prd, *_against(cr, ours, rival), f"{min(others):.1f} to {max(others):.1f}"]


def skeleton_runs(k=2.0):
    return [run("skeleton", negoita_excerpt(record), k=k) for record in paper.NEGOITA_RECORDS]


def wavelet_at_negoitas_prds():
    prds = {record: prd for record, (_, prd) in paper.NEGOITA_RECORDS.items()}
    return [held_to_prd("wavelet", negoita_excerpt(record), prd) for record, prd in prds.items()]


def skeleton_points():
    return [
        skeleton.Skeleton(negoita_excerpt(record).samples[0]).points(2) for record in paper.NEGOITA_RECORDS
    ]


def _entropy(values):
    shares = np.unique(values, return_counts=True)[1] / values.size
    return -float(np.sum(shares * np.log2(shares)))


def negoita_2():
    yield ["Mean over 24 records", *COLUMNS]
    ours, rivals, points = skeleton_runs(), wavelet_at_negoitas_prds(), skeleton_points()
    for label, figure, measure in [
        ("CR", paper.NEGOITA_CR, lambda one: one.cr(NEGOITA_BITS)),
        ("PRD", paper.NEGOITA_PRD, Run.prd),
        ("PRDN", paper.NEGOITA_PRDN, Run.prdn),
        ("RMS error, steps", paper.NEGOITA_RMS, lambda one: math.sqrt(one.energy()[0] / one.decoded.size)),
    ]:
        yield [label, figure, *(f"{fmean(map(measure, runs)):.2f}" for runs in (ours, rivals))]
    counts = [positions.size for positions, _ in points]
    spent = fmean(8 * one.size / count for one, count in zip(ours, counts, strict=True))
    implied = NEGOITA_BITS * paper.NEGOITA_CR_BEFORE_LZW / paper.NEGOITA_CR
    entropy = fmean(_entropy(np.diff(positions)) + _entropy(np.diff(levels)) for positions, levels in points)
    per_point = fmean(10_000 / count for count in counts)
    yield ["CR before LZW; for us, samples per point", paper.NEGOITA_CR_BEFORE_LZW, f"{per_point:.2f}", ""]
    yield ["Bits per point after LZW", f"{implied:.1f}, implied", f"{spent:.1f}", ""]
    yield ["Entropy of a point's two deltas, bits", "", f"{entropy:.1f}", ""]


def negoita_3():
    yield ["Record", *COLUMNS]
    runs = zip(paper.NEGOITA_RECORDS.items(), skeleton_runs(), wavelet_at_negoitas_prds(), strict=True)
    for (record, figures), ours, rival in runs:
        yield [record, at(*figures), mean_at([ours], NEGOITA_BITS), mean_at([rival], NEGOITA_BITS)]


def negoita_4():
    yield ["k", *COLUMNS]
    for k, figures in paper.NEGOITA_K.items():
        ours = skeleton_runs(k)
        rivals = [matched(one) for one in ours]
        yield [k, at(*figures), mean_at(ours, NEGOITA_BITS), mean_at(rivals, NEGOITA_BITS)]


def _detrended_at(one):
    return at(one.cr(), math.sqrt(one.energy()[0] / energy(detrend(one.excerpt.samples[0]))), digits=3)


def nandi_excerpt(seconds=10):
    return load("mitdb", 100, seconds * MINUTE // 60, 1)


def nandi():
    yield ["Wavelet", *COLUMNS, "Ours on 2 s", "Ours on 60 s"]
    for wavelet, figures in paper.NANDI.items():
        ours, *others = (
            run("dwt-huffman", nandi_excerpt(seconds), wavelet=wavelet) for seconds in (10, 2, 60)
        )
        yield [wavelet, at(*figures, digits=3), *map(_detrended_at, [ours, matched(ours), *others])]


def jha_preprocessed():
    return [one.holding(dwt_rle.preprocess(one.samples[0], one.fs)) for one in first_minutes(leads=1)]


def jha_preprocessing_prd():
    pairs = zip(first_minutes(leads=1), jha_preprocessed(), strict=True)
    return fmean(Run(original, [], smoothed.samples).prd() for original, smoothed in pairs)


def jha():
    yield ["Mean over the records", *COLUMNS]
    originals, smoothed = first_minutes(leads=1), jha_preprocessed()
    reported = at(paper.JHA_CR, paper.JHA_PRD)
    yield ["PRD of the preprocessing alone", "", f"{jha_preprocessing_prd():.2f}", ""]
    ours = [run("dwt-rle", one) for one in originals]
    yield [
        "At our defaults, against the original",
        "",
        mean_at(ours),
        mean_at([matched(one) for one in ours]),
    ]
    for label, excerpts in [
        ("Against the preprocessed signal", smoothed),
        ("Against the original, with no preprocessing", originals),
    ]:
        ours = [held_to_prd("dwt-rle", one, paper.JHA_PRD, **UNFILTERED) for one in excerpts]
        rivals = [held_to_prd("wavelet", one, paper.JHA_PRD) for one in excerpts]
        yield [label, reported, mean_at(ours), mean_at(rivals)]


def ideal_run_length_cr(one):
    """The CR of a `dwt-rle` block if its runs and values cost only their entropy, and all else nothing."""
    reader = BitReader(one.blocks[0].payload)
    dwt.read_wavelet(reader), reader.real(), reader.real()
    count = reader.number(MINUTE)
    bits = count * (_entropy(reader.numbers(count)) + _entropy(reader.numbers(count)))
    return one.decoded.size * one.excerpt.bits / bits


def jha_wavelets():
    yield ["Wavelet", "Mean CR", "With an ideal code for the runs and values"]
    excerpts = jha_preprocessed()
    for wavelet in ("haar", "db2", "db4", "sym4", "sym8", "coif2", "bior2.2", "bior4.4", "rbio3.5"):
        ours = [held_to_prd("dwt-rle", one, paper.JHA_PRD, wavelet=wavelet, **UNFILTERED) for one in excerpts]
        yield [wavelet, *(f"{fmean(map(measure, ours)):.1f}" for measure in (Run.cr, ideal_run_length_cr))]


TABLES = {
    table.__name__.replace("_", "-"): table
    for table in (
        *(defaults, bounded, aquinas),
        *(alesanco_1, alesanco_2, alesanco_3),
        *(negoita_2, negoita_3, negoita_4),
        *(nandi, jha, jha_wavelets),
    )
}
