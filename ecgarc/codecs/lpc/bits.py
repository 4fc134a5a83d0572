"""Bit fields and Exp-Golomb numbers, lowest bit first.

A stream is one byte array: eight bytes that hold the position of the next bit, the payload, and some slack.
The slack lets a reader load whole words, and test its position once for several fields.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ecgarc.codecs.lpc.machine import Bytes, bit_length, get_word, inner, lesser, put_word
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Positions

HEAD = 8
SLACK = 72
MAX_PREFIX = 32
"""The most zeros that may start a number."""
_MAX_ORDER = 15

_SLACK_BYTES = bytes(SLACK)


def reading(payload: bytes, skipped_bits: int = 0) -> Bytes:
    head = (8 * HEAD + skipped_bits).to_bytes(HEAD, "little")
    return np.frombuffer(bytearray().join((head, payload, _SLACK_BYTES)), np.uint8)


def reading_all(payloads: Sequence[bytes]) -> tuple[Bytes, Positions]:
    """A stream for each payload, end to end, and where each starts and the last ends."""
    head = (8 * HEAD).to_bytes(HEAD, "little")
    joined = bytearray().join(part for payload in payloads for part in (head, payload, _SLACK_BYTES))
    starts = itertools.accumulate((HEAD + len(payload) + SLACK for payload in payloads), initial=0)
    return np.frombuffer(joined, np.uint8), np.array(list(starts), np.int64)


def writing(size: int) -> Bytes:
    """A stream with room for `size` bytes."""
    return reading(bytes(size))


def written(stream: Bytes, end: int) -> bytes:
    """The payload of a stream whose position is `end`."""
    return stream[HEAD : (end + 7) >> 3].tobytes()


@inner
def rewind(stream: Bytes) -> None:
    put_word(stream, 0, 8 * HEAD)


@inner
def order_for(typical: int) -> int:
    """The Exp-Golomb order that suits numbers of about this size."""
    return lesser(bit_length(typical), _MAX_ORDER)


@inner
def read_bits(stream: Bytes, count: int) -> int:
    """Read a field of up to 56 bits."""
    position = get_word(stream, 0)
    if position + count > 8 * (stream.size - SLACK):
        raise CorruptArchiveError("An lpc block ends early.")
    put_word(stream, 0, position + count)
    return (get_word(stream, position >> 3) >> (position & 7)) & ((1 << count) - 1)


@inner
def read_number(stream: Bytes, order: int) -> int:
    position = get_word(stream, 0)
    word = (get_word(stream, position >> 3) >> (position & 7)) | (2 << MAX_PREFIX)
    prefix = bit_length(word & -word) - 1
    if prefix > MAX_PREFIX:
        raise CorruptArchiveError("An lpc block holds a number that is too long.")
    read_bits(stream, prefix + 1)
    return (((1 << prefix) - 1) << order) + read_bits(stream, prefix + order)


@inner
def read_signed(stream: Bytes, order: int) -> int:
    folded = read_number(stream, order)
    return (folded >> 1) ^ -(folded & 1)


@inner
def write_bits(stream: Bytes, count: int, value: int) -> None:
    """Append a field of up to 56 bits, and clear the rest of its last byte."""
    position = get_word(stream, 0)
    used = position & 7
    put_word(stream, position >> 3, (stream[position >> 3] & ((1 << used) - 1)) | (value << used))
    put_word(stream, 0, position + count)


@inner
def write_number(stream: Bytes, order: int, value: int) -> None:
    prefix = bit_length((value >> order) + 1) - 1
    write_bits(stream, prefix + 1, 1 << prefix)
    write_bits(stream, prefix + order, value - (((1 << prefix) - 1) << order))


@inner
def write_signed(stream: Bytes, order: int, value: int) -> None:
    write_number(stream, order, (value << 1) ^ (value >> 63))
