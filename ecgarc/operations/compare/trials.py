"""One codec on one excerpt, through the block layer that `pack` uses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ecgarc.archive import lossy
from ecgarc.codecs import blocks, registry
from ecgarc.codecs.contract import EXACT, LeadFacts
from ecgarc.dsp.metrics import Tally, percent
from ecgarc.errors import InputError
from ecgarc.model import MISSING, Block, Bounds
from ecgarc.operations.excerpt import Excerpt
from ecgarc.sources.leads import millivolts


@dataclass(frozen=True)
class Trial:
    """One codec at one setting."""

    codec: str
    max_prdn: float | None
    """The bound, or None for the codec's own defaults."""
    size: int
    """Of the blocks, in bytes, without the container's framing."""
    bits_per_sample: float
    cr: float
    """Against the stated ADC resolution, else the storage width."""
    prdn: float
    prd: float
    wedd: float
    """These three are means over the leads, in percent."""
    rms: float
    max_error: float
    blocks: int
    fallback_blocks: int
    """Those that are stored losslessly, because the codec couldn't keep to the bound."""


class Bench:
    """Holds an excerpt's stored integers. Its leads share a rate."""

    def __init__(self, excerpt: Excerpt) -> None:
        record, self._fs = excerpt.record, excerpt.fs
        self._facts, self._uses = [], []
        for place, lead in enumerate(excerpt.leads):
            grids, unit = excerpt.grids(place), millivolts(lead.units or "")
            if not grids:
                raise InputError(
                    f"Lead {lead.name} of {record.name} holds floats that lie on no grid, and codecs take "
                    "integers. Round the values to the recorder's resolution first."
                )
            if len(grids) > 1:
                raise InputError(
                    f"Lead {lead.name} of {record.name} changes its gain in this window. Choose a window within "
                    "one segment with --from and --to."
                )
            channels = [record._reader.bundle.channel(tap) for tap in excerpt.taps(place)]
            low, high = min((c.low for c in channels), default=0), max((c.high for c in channels), default=0)
            steps = abs(grids[0][0]) / unit if unit else None
            self._facts.append(LeadFacts(low, high, steps, lead.is_ecg))
            self._uses.append(lossy.Use(lead.is_ecg, steps, grids[0][1], skew=0))
        self._samples = record.read(excerpt.first, excerpt.stop, leads=excerpt.positions, physical=False).T
        if (self._samples == MISSING).all():
            raise InputError(
                f"All samples of {record.name} are missing in this window. Choose another with --from."
            )
        self._bits = excerpt.frames * sum(record._spec.leads[n].bits for n in excerpt.positions)
        steps_per_mv = [facts.steps_per_mv or 0 for facts in self._facts]
        self.unit = "uV" if all(steps_per_mv) else "adu"
        self._scales = [1000 / steps if self.unit == "uV" else 1 for steps in steps_per_mv]

    def run(self, codec: int, max_prdn: float | None) -> Trial:
        length = self._samples.shape[1]
        count = -(-length // registry.load(codec).span_samples(self._fs, "default"))
        exact = codec == registry.LPC and max_prdn is None
        tallies = [Tally()] * len(self._facts)
        stored: list[Block] = []
        fallbacks = 0
        for first, stop in itertools.pairwise(length * n // count for n in range(count + 1)):
            span = np.ascontiguousarray(self._samples[:, first:stop])
            targets = [
                EXACT if exact else lossy.target(Bounds(max_prdn), row, use, 0)
                for row, use in zip(span, self._uses, strict=True)
            ]
            coded = blocks.encode(span, self._fs, self._facts, targets, blocks.Choice(codec)).blocks
            decoded = blocks.decode(coded, stop - first, self._facts)
            tallies = [
                held + Tally.of(x, y, first) for held, x, y in zip(tallies, span, decoded, strict=True)
            ]
            stored += coded
            # Where no error is allowed, as on a flat lead, the codec isn't asked and so hasn't failed.
            fallbacks += sum(
                not block.lossy and target != EXACT and bool((row != MISSING).any())
                for block, target, row in zip(coded, targets, span, strict=True)
            )
        size = sum(len(block.payload) + len(block.missing) for block in stored)
        scaled = list(zip(tallies, self._scales, strict=True))
        present = [tally for tally in tallies if tally.signal.n]
        return Trial(
            codec=registry.ENTRIES[codec].name,
            max_prdn=max_prdn,
            size=size,
            bits_per_sample=8 * size / self._samples.size,
            cr=self._bits / (8 * size) if size else math.inf,
            prdn=_mean(percent(tally.error_energy, tally.signal.spread) for tally in present),
            prd=_mean(percent(tally.error_energy, tally.signal.energy) for tally in present),
            wedd=_mean(tally.wedd for tally in present),
            rms=math.sqrt(
                sum(t.error_energy * scale**2 for t, scale in scaled) / sum(t.signal.n for t in tallies)
            ),
            max_error=float(max(tally.max_error * scale for tally, scale in scaled)),
            blocks=len(stored),
            fallback_blocks=fallbacks,
        )


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))
