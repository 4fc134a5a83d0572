"""Which channels become lossy, and the error that the bounds allow in each block."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from ecgarc.archive import options
from ecgarc.codecs.contract import EXACT, Target
from ecgarc.dsp.filters import FILTERS
from ecgarc.dsp.metrics import Moments
from ecgarc.errors import InputError
from ecgarc.model import Amount, Bounds, Bundle, ChannelId, Samples
from ecgarc.sources.leads import millivolts

# Keeps a metric within its bound when someone computes it again in floating point.
_ROUNDING = 1e-9


class Use(NamedTuple):
    """What a record makes of a channel."""

    is_ecg: bool
    steps_per_mv: float | None
    baseline: float
    skew: int
    is_measured: bool = False
    """Whether its lead is lossy, here or in another segment, so that it counts in the lead's metrics."""


def uses(bundle: Bundle) -> dict[ChannelId, set[Use]]:
    """A channel that no lead taps is left out."""
    found: dict[ChannelId, set[Use]] = {}
    for record in bundle.records:
        measured = {
            n for s in record.segments for n, tap in enumerate(s.taps) if tap and bundle.channel(tap).lossy
        }
        for segment in record.segments:
            for number, (lead, tap) in enumerate(zip(record.leads, segment.taps, strict=False)):
                if tap:
                    unit = millivolts(lead.units)
                    use = Use(
                        lead.is_ecg,
                        abs(tap.gain) / unit if unit else None,
                        tap.baseline,
                        tap.skew,
                        number in measured,
                    )
                    found.setdefault((tap.stream, tap.channel), set()).add(use)
    return found


def mark(bundle: Bundle, keep_exact: Mapping[ChannelId, str]) -> tuple[Bundle, list[str]]:
    """Flag the channels that the bundle's coding makes lossy. Warn of the ECG leads that must stay exact."""
    if not options.is_lossy(bundle.coding):
        return bundle, []
    obstacles = {**_partly_read(bundle), **keep_exact}
    amounts = (bundle.coding.bounds.max_rms, bundle.coding.bounds.max_error)
    in_volts = any(amount and amount.unit != options.STEPS for amount in amounts)
    lossy = set()
    for place, (use, *others) in uses(bundle).items():
        if not bundle.streams[place[0]].coded:
            obstacles[place] = "its file is kept byte for byte"
        elif others and place not in obstacles:
            obstacles[place] = "the headers that share its file disagree on it"
        elif in_volts and use.steps_per_mv is None:
            obstacles[place] = "it has no unit, so give --units, or the bound in adu"
        elif use.is_ecg and (unfit := _filter_obstacle(bundle.coding.filters, _rate(bundle, place))):
            obstacles[place] = unfit
        elif use.is_ecg and place not in obstacles:
            lossy.add(place)
    streams = tuple(
        stream._replace(
            channels=tuple(c._replace(lossy=(s, n) in lossy) for n, c in enumerate(stream.channels))
        )
        for s, stream in enumerate(bundle.streams)
    )
    marked = bundle._replace(streams=streams)
    return marked, _warnings(marked, obstacles)


def _rate(bundle: Bundle, place: ChannelId) -> float:
    stream = bundle.streams[place[0]]
    return stream.fs * stream.channels[place[1]].per_frame


def _partly_read(bundle: Bundle) -> dict[ChannelId, str]:
    """A bound that holds in each block need not hold in a part of one."""
    partly = set()
    for record in bundle.records:
        # Segments may go through a channel several times, but each time from its start to its end.
        reached: dict[ChannelId, int] = {}
        for segment in record.segments:
            for place in {(tap.stream, tap.channel) for tap in segment.taps if tap}:
                if frames := bundle.streams[place[0]].frames:
                    if segment.first != reached.get(place, 0):
                        partly.add(place)
                    reached[place] = (segment.first + (segment.frames or 0)) % frames
        partly.update(place for place, frame in reached.items() if frame)
    return dict.fromkeys(partly, "the record reads only a part of its file")


def _filter_obstacle(filters: tuple[str, ...], fs: float) -> str | None:
    try:
        for name in filters:
            FILTERS[name].apply([0.0], fs)
    except InputError:
        return f"the filter {name} can't work at {fs:g} Hz"
    return None


def _warnings(bundle: Bundle, obstacles: Mapping[ChannelId, str]) -> list[str]:
    warnings = []
    for record in bundle.records:
        held: dict[str, dict[str, None]] = {}
        for segment in record.segments:
            for lead, tap in zip(record.leads, segment.taps, strict=False):
                if tap and lead.is_ecg and (reason := obstacles.get((tap.stream, tap.channel))):
                    held.setdefault(reason, {})[lead.name] = None
        warnings += [
            f"{record.name} stays lossless in {', '.join(names)}: {why}." for why, names in held.items()
        ]
        if bundle.is_lossy(record) and any(line.startswith(options.LOSS_NOTE) for line in record.comments):
            warnings.append(
                f"{record.name} is already a lossy copy, so the errors add up. Pack the original if you have it."
            )
    return warnings


def target(bounds: Bounds, samples: Samples, use: Use, hidden: int) -> Target:
    """The error allowed in one block. A skew hides the first `hidden` samples from the record.

    The bounds then hold for the samples that are left, and for the whole block.
    """
    peak = None if bounds.max_error is None else math.floor(_steps(bounds.max_error, use) * (1 + _ROUNDING))
    allowed = []
    if bounds._replace(max_error=None):
        parts = (samples, samples[hidden:]) if 0 < hidden < samples.size else (samples,)
        for signal in map(Moments.of, parts):
            if bounds.max_prdn is not None:
                allowed.append((bounds.max_prdn / 100) ** 2 * signal.spread)
            if bounds.max_prd is not None:
                allowed.append((bounds.max_prd / 100) ** 2 * signal.energy)
            if bounds.max_rms is not None:
                allowed.append(_steps(bounds.max_rms, use) ** 2 * signal.n)
    energy = min(allowed) * (1 - _ROUNDING) if allowed else None
    return EXACT if peak == 0 or (energy is not None and energy < 1) else Target(energy, peak)


def _steps(amount: Amount, use: Use) -> float:
    """No error exceeds 2**32 steps, so a larger bound is cut to that."""
    scale = 1 if amount.unit == options.STEPS else (millivolts(amount.unit) or 0) * (use.steps_per_mv or 0)
    return min(amount.value * scale, 2**32)
