"""Train the network of the default R-peak detector, on every other record of mitdb, ludb and chapman.

python -m tests.training.qrs ecgarc/dsp/qrs/weights.npz

New weights give new peaks: raise the detector's version, and measure the scores in the docs again.
"""

import argparse
import collections

import numpy as np

from ecgarc.dsp.qrs import _network as network
from ecgarc.dsp.qrs._network import CHANNELS, FRAME, LEAD_DILATIONS, RHYTHM_DILATIONS, STEM_ROWS, TAPS
from tests.training.qrs_examples import example

DILATIONS = LEAD_DILATIONS + RHYTHM_DILATIONS
FRAMES_PER_BATCH = 4000
# A hidden layer is the identity plus what it learns, so that the gradient reaches the first one.
IDENTITY = np.eye(TAPS * CHANNELS, CHANNELS, -CHANNELS, dtype=np.float32)


def initial(rng):
    parameters = {
        "stem": rng.normal(0, 0.3, (TAPS * STEM_ROWS, CHANNELS)) * np.hanning(TAPS * STEM_ROWS)[:, None]
    }
    for layer in range(len(DILATIONS)):
        parameters[f"taps{layer}"] = rng.normal(0, 0.05, IDENTITY.shape)
        parameters[f"bias{layer}"] = np.zeros(CHANNELS)
    parameters |= {"head": rng.normal(0, 0.1, CHANNELS), "head_bias": np.full(1, -2)}
    return {name: value.astype(np.float32) for name, value in parameters.items()}


def spread(x, dilation):
    """Put each frame's taps side by side: (rows, frames, channels) to (rows * frames, taps * channels)."""
    out = np.zeros((*x.shape[:2], TAPS, CHANNELS), x.dtype)
    out[:, dilation:, 0], out[:, :, 1], out[:, :-dilation, 2] = x[:, :-dilation], x, x[:, dilation:]
    return out.reshape(-1, TAPS * CHANNELS)


def forward(parameters, leads):
    """Return the log-odds for (examples, leads, samples), and the function that backpropagates."""
    examples, n_leads, size = leads.shape
    frames, width = size // FRAME, TAPS * STEM_ROWS
    padded = np.pad(leads.reshape(-1, size), ((0, 0), (width // 2, width // 2)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)[:, :size:FRAME].reshape(
        -1, width
    )
    stem = windows @ parameters["stem"]
    root = np.sqrt(np.abs(stem) + network.ROOT_FLOOR)
    x, tape = root.reshape(-1, frames, CHANNELS), []
    for layer, dilation in enumerate(DILATIONS):
        if layer == len(LEAD_DILATIONS):
            features = x.reshape(examples, n_leads, frames, CHANNELS)
            trust = features[..., :1] ** 2
            total = 1 + trust.sum(axis=1)
            x = pooled = (trust * features).sum(axis=1) / total
        columns = spread(x, dilation)
        x = columns @ (parameters[f"taps{layer}"] + IDENTITY) + parameters[f"bias{layer}"]
        x = np.maximum(x, 0).reshape(-1, frames, CHANNELS)
        tape.append((columns, x))

    def backward(slope):
        gradients = {"head": slope.ravel() @ x.reshape(-1, CHANNELS), "head_bias": slope.sum()[None]}
        slope = slope[..., None] * parameters["head"]
        for layer, (columns, out) in reversed(list(enumerate(tape))):
            slope = slope.reshape(out.shape) * (out > 0)
            flat = slope.reshape(-1, CHANNELS)
            gradients[f"taps{layer}"] = columns.T @ flat
            gradients[f"bias{layer}"] = np.ones(len(flat), flat.dtype) @ flat
            taps = (parameters[f"taps{layer}"] + IDENTITY).reshape(TAPS, CHANNELS, CHANNELS)
            slope = spread(slope, DILATIONS[layer]) @ taps[::-1].transpose(0, 2, 1).reshape(-1, CHANNELS)
            if layer == len(LEAD_DILATIONS):
                share = (slope.reshape(pooled.shape) / total)[:, None]
                slope = share * trust
                slope[..., 0] += 2 * features[..., 0] * (share * (features - pooled[:, None])).sum(axis=-1)
        gradients["stem"] = windows.T @ (slope * np.sign(stem) / (2 * root))
        return gradients

    return x @ parameters["head"] + parameters["head_bias"], backward


def batch(rng):
    """Return leads, each frame's target, and its weight in the loss."""
    n_leads = rng.choice([1, 2, 3, 6], p=[0.38, 0.5, 0.08, 0.04])
    frames = rng.choice([50, 200, 400], p=[0.14, 0.48, 0.38])
    count = FRAMES_PER_BATCH // max(frames, 100)
    leads, away, known = map(
        np.array, zip(*(example(rng, n_leads, frames) for _ in range(count)), strict=True)
    )
    # Where a QRS begins and ends matters little, and labels differ on which of its waves they mark.
    weight = known * np.where(away <= 0.02, 2, np.where(away < 0.1, 0.07, 1))
    return leads, np.clip((0.08 - away) / 0.05, 0, 1).astype(np.float32), weight.astype(np.float32)


def train(steps, seed=0):
    """Muon for the matrices and Adam for the vectors, with a rate that falls in a straight line."""
    rng = np.random.default_rng(seed)
    parameters = initial(rng)
    momentum = {name: np.zeros_like(value) for name, value in parameters.items()}
    power = {name: np.zeros_like(value) for name, value in parameters.items()}
    losses, recent = [], collections.deque(maxlen=1000)
    for step in range(1, steps + 1):
        # A batch takes as long to make as to learn from, so each is used about twice.
        if step % 2:
            recent.append(batch(rng))
        leads, target, weight = recent[-1 if step % 2 else rng.integers(len(recent))]
        log_odds, backward = forward(parameters, leads)
        losses.append(np.mean(weight * (np.logaddexp(0, log_odds) - target * log_odds)))
        slope = weight * ((1 + np.tanh(log_odds / 2)) / 2 - target) / FRAMES_PER_BATCH
        rate = min(step / 200, 1 - step / steps)
        for name, gradient in backward(slope).items():
            momentum[name] += 0.07 * (gradient - momentum[name])
            if gradient.ndim == 2:
                left, _, right = np.linalg.svd(momentum[name], full_matrices=False)
                parameters[name] -= 0.006 * rate * (left @ right + 0.01 * parameters[name])
            else:
                power[name] += max(0.01, 1 / step) * (gradient**2 - power[name])
                parameters[name] -= 0.003 * rate * momentum[name] / (np.sqrt(power[name]) + 1e-9)
        if step % 1000 == 0:
            print(f"step {step}: loss {np.mean(losses[-1000:]):.5f}", flush=True)
    return parameters


def export(parameters):
    """Return the arrays as the detector takes them, with taps as (output, input, tap)."""

    def taps(matrix):
        return np.ascontiguousarray(matrix.reshape(TAPS, -1, CHANNELS).T)

    layers = range(len(DILATIONS))
    return {
        "stem": taps(parameters["stem"]),
        "taps": np.array([taps(parameters[f"taps{layer}"] + IDENTITY) for layer in layers]),
        "biases": np.array([parameters[f"bias{layer}"] for layer in layers]),
        "head": np.r_[parameters["head"], parameters["head_bias"]],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output")
    parser.add_argument("--steps", type=int, default=50_000)
    arguments = parser.parse_args()
    np.savez(arguments.output, **export(train(arguments.steps)))
