"""Proves, before a table is packed, that no span of it can outgrow what an archive holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from ecgarc.container.compression import MAX_EXPANDED
from ecgarc.model import PACKED_SPAN_SAMPLES, Binding, Channel
from ecgarc.sources.text import params
from ecgarc.sources.text.body import RowsBody
from ecgarc.sources.text.scan import Scan

# A cell's two patches need two steps, two lengths and a guard or a correction, besides their text.
_PATCH_BYTES_A_CELL = 14
# A length of several bytes is still short beside its text.
_LENGTH_SHARE = 1.02
_MOST_SPELLED_BYTES = 2 * params.MOST_DIGITS


def longest_span(n_channels: int) -> int:
    """The most rows that the packer puts in a span. A test holds the codecs to this."""
    return min(1 << 18, PACKED_SPAN_SAMPLES // n_channels)


def spans_fit(file: IO[bytes], binding: Binding, channels: Sequence[Channel], scan: Scan) -> bool:
    _, columns, after = params.parse_template(binding.params, len(channels))
    n_rows = min(scan.n_rows, longest_span(len(channels)))
    n_cells, n_batches = n_rows * len(columns), n_rows // scan.batch_rows + 2
    text = _largest_sum(scan.text_sizes, n_batches)
    spelled = len(after) + sum(
        len(c.before) + max(c.width, len(c.blank), _MOST_SPELLED_BYTES) for c in columns
    )
    if n_cells > params.MOST_CELLS or text + spelled * n_rows > params.MOST_BYTES:
        return False
    if text * _LENGTH_SHARE + (n_cells + n_rows) * _PATCH_BYTES_A_CELL <= MAX_EXPANDED:
        return True
    # Very long rows would not fit if the template missed everything, so see what it does miss. Corrections of
    # zero, which a batch leaves out, take a byte each in a span that has others.
    residues = list(_residue_sizes(file, binding, channels, scan))
    return _largest_sum(residues, n_batches) * _LENGTH_SHARE + n_cells <= MAX_EXPANDED


def _largest_sum(sizes: list[int], count: int) -> int:
    totals = np.cumsum([0] * count + sizes)
    return int((totals[count:] - totals[:-count]).max())


def _residue_sizes(
    file: IO[bytes], binding: Binding, channels: Sequence[Channel], scan: Scan
) -> Iterator[int]:
    body = RowsBody(binding, channels)
    file.seek(binding.offset)
    take = body.reader(file)
    for first in range(0, scan.n_rows, scan.batch_rows):
        yield len(body.residue(*take(min(scan.batch_rows, scan.n_rows - first)), first))
