"""Drives one codec through the contract, with no packer to fall back on."""

import numpy as np

from ecgarc.codecs import registry
from ecgarc.codecs.contract import EXACT, Block, LeadFacts, Source, Target


def encode(name, samples, *, fs=360.0, target=None, facts=None, level="default", params=None):
    """Code every row of `samples`; return the blocks and the decoded rows.

    `target` is a Target or a function of a row. A row for which the codec offers nothing has the block None.
    """
    codec_id = registry.find(name)
    codec = registry.load(codec_id)
    samples = np.ascontiguousarray(np.atleast_2d(samples), dtype=np.int32)
    facts = facts or LeadFacts(steps_per_mv=200.0)
    target = target or (EXACT if codec.lossless else Target())
    source = Source(samples, [None] * len(samples), fs, [facts] * len(samples), level)
    encoder = codec.encoder(source, codec.settle(params or {}))
    blocks, rows, decoded = [], np.zeros_like(samples), samples.copy()
    for lead, row in enumerate(samples):
        wanted = target(row) if callable(target) else target
        payload = encoder.encode(lead, wanted, blocks, rows)
        if payload is None:
            blocks.append(Block(0, b""))
            rows[lead] = row
            continue
        blocks.append(Block(codec_id, payload, lossy=wanted != EXACT))
        codec.decode(blocks, rows, lead)
        if wanted != EXACT:
            rows[lead].clip(facts.low, facts.high, out=rows[lead])
        decoded[lead] = rows[lead]
        if not codec.integer:
            rows[lead] = 0
    return [block if block.codec else None for block in blocks], decoded


def prdn(percent):
    """A target for `encode`: each row within this PRDN."""
    return lambda row: Target(energy=(percent / 100) ** 2 * float(np.sum((row - row.mean()) ** 2)))
