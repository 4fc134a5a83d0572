"""The template store of Alesanco et al., and the choice of coefficients that runs in a loop with it.

The transform is linear and all vectors have one length, so templates are kept as coefficients, in quantiser
steps. Each vector is one row, with its leads side by side.
"""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.published.bits import Integers, require
from ecgarc.model import Floats

NONE, NEW, FIRST_SLOT = 0, 1, 2
"""A vector's choice: no template, become a template, or subtract the one in slot `choice - FIRST_SLOT`."""
SLOTS = 64
USES_PER_UPDATE = 10
_BISECTIONS = 20


def check(choices: Integers) -> None:
    filled = np.minimum(np.cumsum(choices == NEW), SLOTS)
    require((choices < FIRST_SLOT + filled).all(), "a beat uses a template that doesn't exist")


def match(complexes: Floats, least_correlation: float) -> Integers:
    """The choice of each QRS complex: the template that it correlates with best, unless that is poorly."""
    choices = np.empty(len(complexes), dtype=np.int64)
    _match(np.ascontiguousarray(complexes), least_correlation, *_empty_store(complexes), choices)
    return choices


def quantise(vectors: Floats, choices: Integers, budgets: Floats) -> Integers:
    """Subtract each vector's template, drop the smallest coefficients up to its energy budget, and round.

    `vectors` is left holding what the decoder will rebuild.
    """
    residuals = np.zeros(vectors.shape, dtype=np.int64)
    _quantise(vectors, choices, budgets, *_empty_store(vectors), residuals)
    return residuals


def rebuild(residuals: Floats, choices: Integers) -> None:
    """Add each vector's template, in place."""
    _rebuild(residuals, choices, *_empty_store(residuals))


def _empty_store(vectors: Floats) -> tuple[Floats, Integers]:
    """The templates, and how often each has been used. One more count at the end is of templates made."""
    return np.zeros((min(SLOTS, len(vectors)), vectors.shape[1])), np.zeros(SLOTS + 1, dtype=np.int64)


@kernel
def _learn(vector: Floats, choice: int, store: Floats, counts: Integers) -> None:
    if choice == NEW:
        slot = counts[SLOTS] % SLOTS
        counts[SLOTS] += 1
        counts[slot] = 0
        for k in range(vector.size):
            store[slot, k] = vector[k]
    elif choice != NONE:
        slot = choice - FIRST_SLOT
        counts[slot] += 1
        if counts[slot] % USES_PER_UPDATE == 0:
            for k in range(vector.size):
                store[slot, k] = (store[slot, k] + vector[k]) / 2


@kernel
def _add_template(vector: Floats, sign: float, choice: int, store: Floats) -> None:
    if choice >= FIRST_SLOT:
        for k in range(vector.size):
            vector[k] += sign * store[choice - FIRST_SLOT, k]


@kernel
def _correlation(a: Floats, b: Floats) -> float:
    ab = aa = bb = 0.0
    for k in range(a.size):
        ab += a[k] * b[k]
        aa += a[k] * a[k]
        bb += b[k] * b[k]
    return ab / np.sqrt(aa * bb) if aa * bb > 0 else 0.0


@kernel
def _match(complexes: Floats, least: float, store: Floats, counts: Integers, choices: Integers) -> None:
    for beat in range(choices.size):
        choices[beat], best = NEW, least
        for slot in range(min(counts[SLOTS], SLOTS)):
            correlation = _correlation(complexes[beat], store[slot])
            if correlation >= best:
                choices[beat], best = FIRST_SLOT + slot, correlation
        _learn(complexes[beat], choices[beat], store, counts)


@kernel
def _largest_rejected(vector: Floats, budget: float) -> float:
    """The largest magnitude such that the coefficients up to it hold no more energy than `budget`."""
    within, beyond = 0.0, np.sqrt(budget)
    for _ in range(_BISECTIONS):
        limit = (within + beyond) / 2
        energy = 0.0
        for value in vector:
            energy += value * value * (abs(value) <= limit)
        if energy <= budget:
            within = limit
        else:
            beyond = limit
    return within


@kernel
def _quantise(
    vectors: Floats, choices: Integers, budgets: Floats, store: Floats, counts: Integers, residuals: Integers
) -> None:
    for index in range(choices.size):
        vector = vectors[index]
        _add_template(vector, -1.0, choices[index], store)
        limit = _largest_rejected(vector, budgets[index])
        for k in range(vector.size):
            vector[k] = np.rint(vector[k]) if abs(vector[k]) > limit else 0.0
            residuals[index, k] = vector[k]
        # The store must learn the beat as the decoder will see it.
        _add_template(vector, 1.0, choices[index], store)
        _learn(vector, choices[index], store, counts)


@kernel
def _rebuild(vectors: Floats, choices: Integers, store: Floats, counts: Integers) -> None:
    for index in range(choices.size):
        _add_template(vectors[index], 1.0, choices[index], store)
        _learn(vectors[index], choices[index], store, counts)
