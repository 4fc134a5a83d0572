"""Seeded changes to bytes and to parsed structures."""

import re

NUMBERS = [
    0,
    1,
    2,
    3,
    7,
    127,
    128,
    255,
    4096,
    65_535,
    2**20,
    2**24,
    2**31 - 1,
    2**31,
    2**32,
    2**44,
    2**62,
    2**63,
    2**64,
]
FLOATS = [0.0, -1.0, 0.5, 1e-9, 1e9, 1e-99, 1e99, 1e308, float("inf"), float("nan")]
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e9",
    b"1e999",
    b"nan",
    b"99999999",
    b"4294967296",
    b"0.0000001",
    b"~",
    b"..",
    b"/",
    b'"',
    b"\n",
    b"\xff",
]


def mutate_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4, 12])):
        # Headers are where the decisions are.
        at = rng.randrange(min(len(data), rng.choice([24, 400, len(data)])) + 1)
        size = rng.choice([1, 1, 1, 2, 4, 8, 40])
        kind = rng.randrange(9)
        if kind < 3 and at < len(data):
            data[at] ^= 1 << rng.randrange(8)
        elif kind == 3:
            data[at : at + size] = rng.randbytes(size)
        elif kind == 4:
            data[at : at + size] = rng.choice([b"\0", b"\xff", b"\x7f", b"\x80"]) * size
        elif kind == 5:
            del data[at : rng.choice([at + size, at + size, len(data)])]
        elif kind == 6:
            source = rng.randrange(len(data) + 1)
            data[at:at] = data[source : source + size]
        elif match := re.compile(rb"[-0-9.]+").search(data, at):
            word = rng.choice([*WORDS, b"%d" % rng.randrange(600)])
            data[match.start() : match.end()] = word.ljust(len(match[0])) if kind == 7 else word
    return bytes(data)


def mutate_value(rng, value):
    """Change one thing somewhere in nested tuples."""
    if isinstance(value, tuple) and value:
        items, at = list(value), rng.randrange(len(value))
        if hasattr(value, "_fields") or rng.random() < 0.85:
            items[at] = mutate_value(rng, items[at])
        else:
            items[at : at + 1] = [items[at]] * rng.choice([0, 2])
        return value._make(items) if hasattr(value, "_fields") else tuple(items)
    if isinstance(value, bool):
        return not value
    if isinstance(value, bytes):
        return mutate_bytes(rng, value)
    if isinstance(value, str):
        return rng.choice(
            ["", "..", "a/b", "wfdb", "edf", "text", "wfdb/raw", "wfdb/flac", "\x1b", value * 2]
        )
    if isinstance(value, int | float) or value is None:
        return rng.choice(
            [None, (value or 0) + 1, (value or 0) - 1, *rng.choices(NUMBERS, k=4), rng.choice(FLOATS)]
        )
    return value
