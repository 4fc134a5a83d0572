"""Training examples for the QRS network: real and simulated ECG, distorted at random."""

import functools
from dataclasses import replace

import numpy as np

from ecgarc.dsp import qrs
from ecgarc.dsp.qrs._condition import condition
from ecgarc.dsp.qrs._network import FRAME
from ecgarc.dsp.qrs._resample import COARSE_RATE as RATE
from ecgarc.dsp.qrs._resample import MAINS_PERIODS, coarse, resample
from tests.benchmarks import detectors

# Signals are kept at twice the network's rate, so that they can be stretched in time.
FINE = 2 * RATE
# Far above the smallest unit that the detector scales up.
GAIN = 1000


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def distance(points, marks):
    """How far each point is from the nearest of the sorted marks."""
    marks = np.concatenate([[-1e9], marks, [1e9]])
    after = np.searchsorted(marks, points)
    return np.minimum(marks[after] - points, points - marks[after - 1])


def model_labelled(path):
    """Label a 12-lead record with the beats that the Martínez detector finds in most of its leads."""
    record = detectors.read(path)
    marks = np.sort(np.concatenate([qrs.martinez(lead, record.fs) for lead in record.samples]))
    groups = np.split(marks, np.flatnonzero(np.diff(marks) > 0.08 * record.fs) + 1)
    slack = 0.15 * record.fs
    doubtful = [(group[0] - slack, group[-1] + slack) for group in groups if 4 <= group.size < 9]
    ends = [(0, slack), (record.samples.shape[1] - slack, np.inf)]
    beats = np.array([np.median(group) for group in groups if group.size >= 9])
    return replace(record, beats=beats, unscored=doubtful + ends)


class Source:
    """A real record, with the times at which the Pan-Tompkins detector goes wrong on it."""

    def __init__(self, record):
        self.record = record
        fine = resample(record.samples, record.fs, FINE, MAINS_PERIODS)
        swing = np.quantile(np.abs(fine[:, 8:] - fine[:, :-8]), 0.99, axis=1)
        self.leads = (fine - fine.mean(axis=1, keepdims=True)) / np.maximum(swing, 1)[:, None]
        self.hard = []
        for lead in record.samples[:2]:
            peaks = qrs.pan_tompkins(lead, record.fs)
            far = detectors.TOLERANCE_SECONDS * record.fs
            wrong = np.r_[
                peaks[distance(peaks, record.beats) > far], record.beats[distance(record.beats, peaks) > far]
            ]
            self.hard.append(wrong[record.scored(wrong)] / record.fs)


@functools.cache
def sources():
    """The training halves: Holter records, and resting 12-lead records."""
    resting = [model_labelled(path) for name in ("ludb", "chapman") for path in detectors.headers(name)[::2]]
    holter = [Source(record) for record in detectors.mitdb()[::2]]
    # The root keeps one bad lead from filling the set.
    hard = [(source, times) for source in holter for times in source.hard]
    odds = np.sqrt([times.size for _, times in hard])
    return holter, [Source(record) for record in resting], hard, odds / odds.sum()


def real(rng, n_leads, time, resting):
    holter, short, hard, odds = sources()
    speed = log_uniform(rng, 0.75, 1.5) if rng.random() < 0.7 else 1
    if resting:
        source = short[rng.integers(len(short))]
        speed = min(speed, 9.9 / time[-1])
        centre = rng.uniform(0, 10)
    elif rng.random() < 0.4:
        source, times = hard[rng.choice(len(hard), p=odds)]
        centre = rng.choice(times) + rng.uniform(-0.4, 0.4) * time[-1]
    else:
        source = holter[rng.integers(len(holter))]
        centre = rng.uniform(0, source.leads.shape[1] / FINE)
    span = speed * time[-1]
    start = np.clip(centre - span / 2, 0, (source.leads.shape[1] - 2) / FINE - span)
    record = source.record
    mix = np.eye(len(source.leads))[np.resize(rng.permutation(len(source.leads)), n_leads)]
    if not resting and rng.random() < 0.5:
        # The labels were made on the first lead, and the second doesn't always show them.
        mix = np.eye(2)[np.arange(n_leads) % 2]
    if rng.random() < 0.4 or n_leads > len(source.leads):
        mix = mix + rng.normal(0, 0.9 / len(source.leads), mix.shape)
    at = (start + speed * time) * FINE
    grid = np.arange(int(at[0]), int(at[-1]) + 2)
    excerpt = mix @ source.leads[:, grid[0] : grid[-1] + 1]
    beats = record.beats / record.fs
    beats = beats[(beats > start - 1) & (beats < start + span + 1)]
    if rng.random() < 0.15:
        beats = block_beats(rng, excerpt, grid / FINE, beats)
    leads = np.array([np.interp(at, grid, lead) for lead in excerpt])
    return leads, (beats - start) / speed, record.scored(at * record.fs / FINE)


def block_beats(rng, leads, time, beats):
    """Erase some QRS and T waves, in place, and leave their P waves. Returns the other beats."""
    blocked = (np.diff(beats, append=0) > 0.68) & (rng.random(beats.size) < rng.uniform(0.1, 0.7))
    erased = distance(time, beats[blocked] + 0.19) < 0.28
    erased[[0, -1]] = False
    for lead in leads:
        lead[erased] = np.interp(time[erased], time[~erased], lead[~erased])
        lead += np.repeat(noise(rng, time.size), 2)[: time.size] * log_uniform(rng, 0.01, 0.06)
    return beats[~blocked]


def wave(time, centre, rise, fall=None):
    return np.exp(-0.5 * ((time - centre) / np.where(time < centre, rise, fall or rise)) ** 2)


BEAT_TIME = np.arange(-0.4, 0.7, 1 / FINE)


def beat_shape(rng, n_leads, period, wide):
    """A QRS and a T wave in each lead, centred on the QRS's energy."""
    width = rng.uniform(0.015, 0.032) if wide else rng.uniform(0.007, 0.014)
    width = min(width, period / 10)
    parts = np.array(
        [
            wave(BEAT_TIME, k * width * rng.uniform(1.3, 2.4), width * rng.uniform(0.8, 1.3))
            for k in (-1, 0, 1)
        ]
    )
    heights = rng.normal(0, 1, (n_leads, 3)) * [0.25, 1, 0.5]
    heights *= (np.exp(rng.normal(0, 0.2, n_leads)) / np.abs(heights).max(axis=1))[:, None]
    shape = heights @ np.array(
        [np.convolve(part, [0.1, 0.2, 0.2, 0.2, 0.2, 0.1, 0], "same") for part in parts]
    )
    qt = np.sqrt(min(period, 1.3))
    delay, spread = qt * rng.uniform(0.21, 0.36) + width, max(qt * rng.uniform(0.03, 0.07), 1.7 * width)
    tall = rng.normal(0, 0.7 if rng.random() < 0.3 else 0.25, n_leads) - (0.35 * heights[:, 1] if wide else 0)
    shape += np.outer(tall, wave(BEAT_TIME, delay, spread * rng.uniform(1, 1.5), spread))
    if rng.random() < 0.25:
        shape += np.outer(
            rng.normal(0, 0.2, n_leads),
            (1 + np.tanh((BEAT_TIME - 2 * width) / width)) / 2 * wave(BEAT_TIME, delay / 3, delay / 2),
        )
    if wide and rng.random() < 0.25:
        spike = np.outer(rng.normal(0, 0.7, n_leads), wave(BEAT_TIME, -2.5 * width, 0.008))
        shape += spike + (np.roll(spike, -rng.integers(25, 45), axis=1) if rng.random() < 0.4 else 0)
    return shape


def simulated(rng, n_leads, time):
    """What the real records lack: extreme rates, pauses, heart block, atrial flutter and tall T waves."""
    period = 60 / log_uniform(rng, 22, 280)
    scatter = rng.choice([0.01, 0.04, 0.25], p=[0.4, 0.35, 0.25])
    ectopy = rng.choice([0, 0.1, 0.5], p=[0.5, 0.3, 0.2]) if period > 0.35 else 0
    shapes = [beat_shape(rng, n_leads, period, rng.random() < odds) for odds in (0.25, 0.9)]
    shapes[1] *= log_uniform(rng, 0.4, 3)
    if n_leads > 1 and rng.random() < 0.4:
        # A beat whose axis is at right angles to a lead hardly shows in it.
        shapes[int(rng.random() < 0.8)][rng.integers(1, n_leads)] *= log_uniform(rng, 0.03, 0.5)
    p_wave = np.outer(
        rng.normal(0, 0.13, n_leads),
        wave(BEAT_TIME, -rng.uniform(0.12, 0.26) * min(1, period / 0.6), rng.uniform(0.018, 0.032)),
    )
    atria = rng.choice(["sinus", "blocked", "apart", "flutter"], p=[0.6, 0.12, 0.12, 0.16])
    pause = rng.uniform(0, time[-1]) + np.array([0, rng.uniform(1.5, 12)]) if rng.random() < 0.2 else (0, 0)
    leads, beats = np.zeros((n_leads, time.size)), []

    def add(shape, at):
        first = round((at - time[0] + BEAT_TIME[0]) * FINE)
        part = shape[:, max(0, -first) + first % 2 * (first > 0) :: 2]
        target = leads[:, max(0, (first + 1) // 2) :][:, : part.shape[1]]
        target += part[:, : target.shape[1]]

    at, ectopic = -rng.uniform(0.5, 0.5 + period), False
    while at < time[-1] + 0.4:
        ectopic = rng.random() < ectopy * (0.5 if ectopic else 1)
        peak = at - (rng.uniform(0, 0.4) * period if ectopic else 0)
        peak = max(peak, beats[-1] + max(0.21, 0.3 * min(period, 1))) if beats else peak
        silent = pause[0] < at < pause[1] or (atria == "blocked" and rng.random() < 0.3)
        if not silent:
            add(shapes[int(ectopic)] * rng.normal(1, 0.08), peak)
            beats.append(peak)
        if not ectopic and (atria == "blocked" or (atria == "sinus" and not silent)):
            add(p_wave, at)
        at += period * np.exp(rng.normal(0, scatter))
    if atria == "apart":
        for at in np.arange(rng.random(), time[-1], rng.uniform(0.5, 1)):
            add(p_wave, at)
    if atria == "flutter":
        phase = (
            2 * np.pi * np.cumsum(rng.uniform(4, 7) + rng.choice([0, 3]) * rng.normal(size=time.size)) / RATE
        )
        leads += np.outer(
            rng.normal(0, 0.12, n_leads), np.sin(phase) + 0.4 * np.sin(2 * phase) + 0.15 * np.sin(3 * phase)
        )
    leads += (
        log_uniform(rng, 0.002, 0.03)
        * np.array([noise(rng, time.size) for _ in leads])
        * (rng.random() < 0.9)
    )
    return leads, np.array(beats), np.ones(time.size, bool)


@functools.cache
def noise_bank():
    """Long stretches of unit power: muscle, electrode motion, pops, steps and drift."""
    rng = np.random.default_rng(1)
    size = 1 << 15
    hertz = np.fft.rfftfreq(size, 1 / RATE) + 1e-3
    low_pass = np.prod([np.sinc(hertz * period) for period in MAINS_PERIODS], axis=0)
    bank = []
    for _ in range(400):
        source = rng.standard_normal(size)
        kind = rng.random()
        if kind < 0.1:
            source = rng.laplace(size=size)
        elif kind < 0.3:
            source *= rng.random(size) < log_uniform(rng, 0.02, 0.2)
        elif kind < 0.5:
            knots = np.arange(0, size, rng.integers(10, 80))
            source *= np.interp(np.arange(size), knots, np.exp(rng.normal(0, 0.7, knots.size)))
        low, high = log_uniform(rng, 0.3, 8), log_uniform(rng, 1.5, 100)
        response = low_pass / (1 + low / (1j * hertz)) / (1 + 1j * hertz / high) ** rng.integers(1, 4)
        shaped = np.fft.irfft(np.fft.rfft(source) * response)
        bank.append(shaped / np.std(shaped[4:] - shaped[:-4]))
    return np.array(bank)


def noise(rng, size):
    bank = noise_bank()
    start = rng.integers(bank.shape[1] - size)
    return bank[rng.integers(len(bank)), start : start + size]


def burst(rng, time):
    """A smooth envelope that is 1 over a random stretch."""
    inside = log_uniform(rng, 0.2, 8) - np.abs(time - rng.uniform(0, time[-1]))
    return np.clip(inside / log_uniform(rng, 0.05, 0.5), 0, 1)


def artefact(rng, time):
    """An electrode's pop: a jump that decays, or a spike."""
    since = time - rng.uniform(0, time[-1])
    if rng.random() < 0.25:
        return wave(since, 0, 0.008)
    return (
        (1 + np.tanh(since / rng.uniform(0.008, 0.03)))
        / 2
        * np.exp(-np.abs(since) / log_uniform(rng, 0.15, 5))
    )


def spoil(rng, leads, time):
    """Add faults, in place. Returns where at least one lead is left."""
    alive = np.ones(leads.shape, bool)
    rough = rng.random() < 0.6
    shared = noise(rng, time.size) * burst(rng, time) * (rng.random() < 0.25)
    if rng.random() < 0.15:
        leads *= 1 + (log_uniform(rng, 0.12, 3) - 1) * burst(rng, time)
    for row, lead in enumerate(leads):
        # With other leads to go by, one may be spoilt beyond reading.
        worst = 3 if row > 0 and rng.random() < 0.5 else 0.45
        if rng.random() < 0.15:
            lead *= 1 + (log_uniform(rng, 0.1, 3) - 1) * burst(rng, time)
        if rough:
            lead += shared * rng.normal(0, 0.25)
            if rng.random() < 0.6:
                lead += noise(rng, time.size) * log_uniform(rng, 0.03, 0.75 * worst)
            if rng.random() < 0.5:
                lead += noise(rng, time.size) * log_uniform(rng, 0.1, 1.3 * worst) * burst(rng, time)
            for _ in range(rng.poisson(0.04 * time[-1])):
                lead += artefact(rng, time) * rng.normal(0, 1.5)
            if rng.random() < 0.1:
                lead += np.sin(2 * np.pi * rng.uniform(3, 50) * time) * log_uniform(rng, 0.02, 0.3)
        if rng.random() < 0.04:
            np.clip(lead, *np.quantile(lead, [rng.uniform(0, 0.05), rng.uniform(0.95, 1)]), out=lead)
        if rng.random() < 0.08:
            alive[row, 1:-1] = burst(rng, time)[1:-1] == 0
            lead[:] = np.interp(time, time[alive[row]], lead[alive[row]])
    return alive.any(axis=0)


def heartless(rng, n_leads, time):
    """Noise, hum, a slow wave or a flat line with a few pops."""
    leads = np.zeros((n_leads, time.size))
    for lead in leads:
        kind = rng.random()
        if kind < 0.65:
            lead += noise(rng, time.size)
        elif kind < 0.75:
            fs = rng.choice([100, 128, 250, 360, 500])
            phase = 2 * np.pi * rng.normal(rng.choice([50, 60]), 0.1) * np.arange((time[-1] + 0.1) * fs) / fs
            hum = np.rint(log_uniform(rng, 3, 3000) * np.sin(phase + rng.uniform(0, 7))).astype(np.int32)
            lead += coarse(hum[None], fs)[0, : time.size] * rng.choice([1 / GAIN, 1])
        elif kind < 0.85:
            lead += np.sin(2 * np.pi * log_uniform(rng, 0.1, 50) * time + rng.uniform(0, 7))
        for _ in range(rng.poisson(0.5)):
            lead += artefact(rng, time) * rng.normal(0, 5)
    return leads


def example(rng, n_leads, frames):
    """Return conditioned leads, each frame's distance in seconds from a beat, and the frames that count."""
    time = np.arange(frames * FRAME) / RATE
    kind = rng.random()
    if kind < 0.08:
        leads, beats, known = heartless(rng, n_leads, time), np.empty(0), np.ones(time.size, bool)
    else:
        if kind < 0.32:
            leads, beats, known = simulated(rng, n_leads, time)
        else:
            leads, beats, known = real(rng, n_leads, time, resting=time[-1] < 10 and kind < 0.55)
        alive = spoil(rng, leads, time)
        if n_leads > 1 and rng.random() < 0.08:
            spoilt = rng.integers(1, n_leads)
            leads[spoilt:] = heartless(rng, n_leads - spoilt, time)
        seen = np.interp(beats, time, alive, left=0, right=0) > 0.5
        # A beat in a gap, or a hair outside the signal, is partly there.
        known &= distance(time, beats[~seen & (beats > -0.02) & (beats < time[-1] + 0.02)]) > 0.06
        beats = beats[seen]
    return condition(np.ascontiguousarray(leads) * GAIN), distance(time[::FRAME], beats), known[::FRAME]
