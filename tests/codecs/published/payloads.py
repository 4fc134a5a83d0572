"""Builds and decodes single payloads, for the worked examples."""

import struct

import numpy as np

from ecgarc.codecs import registry
from ecgarc.codecs.contract import Block, LeadFacts
from tests.codecs import kit

MICROVOLTS = LeadFacts(steps_per_mv=1000.0)


def from_bits(text):
    """The bytes that hold these binary digits; spaces are ignored."""
    return np.packbits([int(digit) for digit in text.replace(" ", "")]).tobytes()


def real(value):
    return f"{int.from_bytes(struct.pack('>f', value)):032b}"


def decode(name, payload, n):
    codec_id, rows = registry.find(name), np.zeros((1, n), dtype=np.int32)
    registry.load(codec_id).decode([Block(codec_id, payload)], rows, 0)
    return rows[0].tolist()


def code(name, row, facts=MICROVOLTS, **params):
    """Code one lead, by default in steps of 1 µV; return its payload and its decoded values."""
    (block,), decoded = kit.encode(name, row, facts=facts, params=params)
    return block.payload, decoded[0]
