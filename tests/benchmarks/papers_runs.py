"""Codes excerpts for the comparison with the papers: sizes from real payloads, errors from a real decode."""

import functools
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from ecgarc.codecs import registry
from ecgarc.codecs.contract import LeadFacts, Target
from ecgarc.dsp.filters import remove_baseline
from tests.codecs import kit
from tests.realdata import ROOT

PUBLISHED = [entry.name for entry in registry.ENTRIES.values() if entry.module.startswith("published.")]
STORAGE_BITS = {"212": 12, "16": 16}


@dataclass(frozen=True)
class Excerpt:
    samples: np.ndarray
    fs: float
    facts: LeadFacts
    bits: int
    """The ADC's resolution, which CR is counted against unless a paper does otherwise."""

    def holding(self, signal):
        """The same excerpt with other values, such as filtered ones."""
        return replace(self, samples=np.rint(np.atleast_2d(signal)).astype(np.int32))

    def energy_at_rms(self, microvolts):
        """For each lead, the sum of squared errors at this RMS error."""
        steps = microvolts / 1000 * self.facts.steps_per_mv
        return np.full(len(self.samples), steps**2 * self.samples.shape[1])

    def levelled(self):
        """The leads without their baseline wander, at their mean level."""
        flat = np.array([remove_baseline(row, self.fs) for row in self.samples])
        return flat + np.mean(self.samples - flat, axis=1, keepdims=True)


@dataclass(frozen=True)
class Run:
    excerpt: Excerpt
    blocks: list
    decoded: np.ndarray

    @property
    def size(self):
        """Payload bytes; infinite if the codec couldn't meet the target."""
        return sum(math.inf if block is None else len(block.payload) for block in self.blocks)

    def cr(self, bits=None):
        return self.excerpt.samples.size * (bits or self.excerpt.bits) / 8 / self.size

    def energy(self, reference=None):
        """For each lead, the sum of squared errors against the excerpt or another `reference`."""
        return energy(self.decoded - (self.excerpt.samples if reference is None else reference))

    def prd(self, offset=0):
        return 100 * math.sqrt(self.energy().sum() / energy(self.excerpt.samples - offset).sum())

    def prdn(self):
        return self.prd(self.excerpt.samples.mean(axis=1, keepdims=True))

    def rms_uv(self, reference=None):
        steps = math.sqrt(self.energy(reference).sum() / self.decoded.size)
        return 1000 * steps / self.excerpt.facts.steps_per_mv


def energy(rows):
    return np.square(rows, dtype=np.float64).sum(axis=-1)


def energy_at_prd(signal, percent):
    return (percent / 100) ** 2 * energy(signal)


@functools.cache
def load(database, record, n=None, leads=None):
    """The first `n` samples of a record's first `leads` leads."""
    with warnings.catch_warnings():
        # Importing wfdb sets off deprecation warnings in pandas.
        warnings.simplefilter("ignore")
        import wfdb

    read = wfdb.rdrecord(str(ROOT / "data" / database / str(record)), sampto=n, physical=False)
    high = 2 ** (STORAGE_BITS[read.fmt[0]] - 1) - 1
    samples = read.d_signal.T[:leads].astype(np.int32)
    return Excerpt(samples, float(read.fs), LeadFacts(-high, high, read.adc_gain[0]), read.adc_res[0])


def records(database):
    return sorted(header.stem for header in (ROOT / "data" / database).glob("*.hea"))


def run(name, excerpt, allowed=None, **params):
    """Code the excerpt in the codec's own spans. Each lead's `allowed` error energy is spread evenly."""
    n = excerpt.samples.shape[1]
    span = registry.load(registry.find(name)).span_samples(excerpt.fs, "default")
    stored, pieces = [], []
    for start in range(0, n, span):
        samples = excerpt.samples[:, start : start + span]
        target = None if allowed is None else _in_turn(np.atleast_1d(allowed) * samples.shape[1] / n)
        blocks, decoded = kit.encode(
            name, samples, fs=excerpt.fs, facts=excerpt.facts, target=target, params=params
        )
        stored += blocks
        pieces.append(decoded)
    return Run(excerpt, stored, np.hstack(pieces))


def matched(other):
    """`wavelet` on the same excerpt, with no more error in any lead than the `other` run has."""
    return run("wavelet", other.excerpt, other.energy())


def without_baseline(excerpt, rms_uv, **params):
    """`beat-template` as its paper runs it, aimed so that the measured error is just within `rms_uv`."""
    reference = excerpt.levelled()
    low, high, best = rms_uv / 2, rms_uv * 2, None
    while high > low * 1.005:
        aim = math.sqrt(low * high)
        trial = run("beat-template", excerpt, baseline=False, rms_uv=aim, **params)
        if trial.rms_uv(reference) <= rms_uv:
            low, best = aim, trial
        else:
            high = aim
    return best


def _in_turn(energies):
    """A target for `kit.encode`, which asks for each lead's once."""
    remaining = iter(energies)
    return lambda row: Target(energy=float(next(remaining)))
