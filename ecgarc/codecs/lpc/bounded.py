"""Near-lossless coding: the search for the largest step that keeps a lead within its target."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ecgarc.codecs.bounds import meets
from ecgarc.codecs.contract import LeadFacts, Target
from ecgarc.codecs.lpc.adaptive import MAX_STEP
from ecgarc.codecs.lpc.adaptive_encoder import Span, Writer
from ecgarc.codecs.lpc.lattice import INTEGERS, Lattice, to_values
from ecgarc.codecs.lpc.lead import Lead
from ecgarc.model import Mask, Samples

_WIDEST_MEAN_CHANGE = 1 << 15
"""Above this, the largest changes leave an adaptive block's sums too few bits to predict well."""
_COARSEST = 1 << 30


@dataclass(frozen=True)
class Bound:
    """A target, with all that is needed to test decoded samples against it."""

    row: Samples
    target: Target
    facts: LeadFacts
    valid: Mask | None

    def holds(self, values: Samples) -> bool:
        return meets(self.row[0], values[0].clip(self.facts.low, self.facts.high), self.valid, self.target)

    def steps(self, lattice: Lattice) -> tuple[int, int]:
        """The step that will probably be the largest to hold, and the largest that can."""
        spacing, peak, energy = lattice.step / (1 << lattice.shift), self.target.peak, self.target.energy
        most = _COARSEST if peak is None else min(2 * int(peak / spacing) + 1, _COARSEST)
        # Errors spread evenly over a step have a twelfth of its square as their mean square.
        likely = math.inf if energy is None else math.sqrt(12 * energy / self.row.size / spacing**2 + 1)
        return int(min(likely, most)), most


def flat(lead: Lead, bound: Bound) -> bytes | None:
    """A constant, if one is near enough."""
    for level in ((int(lead.row.min()) + int(lead.row.max())) // 2, round(lead.row.mean())):
        values = np.full_like(lead.row, level)
        if bound.holds(values):
            return lead.plain(INTEGERS, values.copy(), values)
    return None


def offers(
    span: Callable[[], Span], lead: Lead, bound: Bound, lattice: Lattice, *, refit: bool
) -> Iterator[bytes]:
    """Payloads within the bound, with steps that count positions on `lattice`."""
    likely, most = bound.steps(lattice)
    if likely > MAX_STEP or np.abs(np.diff(lead.row)).mean() > _WIDEST_MEAN_CHANGE:
        yield from _largest(lambda step: _coarse(lead, bound, step), *bound.steps(INTEGERS))
    if likely < 2:
        return
    writer = Writer(span(), lead, lattice)

    def attempt(step: int) -> bytes | None:
        decoded = writer.write(step)
        values = _values(lattice, decoded)
        return writer.finish(decoded, values) if bound.holds(values) else None

    if refit:
        writer.refit(writer.write(min(likely, MAX_STEP)))
    yield from _largest(attempt, min(likely, MAX_STEP), min(most, MAX_STEP))


def _coarse(lead: Lead, bound: Bound, step: int) -> bytes | None:
    """Round to multiples of `step`, and code those exactly."""
    lattice = Lattice(step, 0, 0, 0)
    positions = lead.positions(lattice)
    values = _values(lattice, positions)
    return lead.predicted(lattice, positions, values) if bound.holds(values) else None


def _values(lattice: Lattice, positions: Samples) -> Samples:
    values = positions.copy()
    to_values(lattice, values)
    return values


def _largest(attempt: Callable[[int], bytes | None], step: int, most: int) -> Iterator[bytes]:
    """Stride away from `step`, then bisect, until the largest step above 1 that succeeds is known within 1%."""
    good, bad, stride = 1, most + 1, 1 + step // 32
    while bad - good > 1 + good // 128:
        step = step if good < step < bad else (good + bad) // 2
        if payload := attempt(step):
            yield payload
            good, step = step, step + stride
        else:
            bad, step = step, step - stride
        stride *= 2
