"""CSV, TSV and other tables in text. Most text files are no signal, so Numba is imported only for one that is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ecgarc.errors import InputError
from ecgarc.model import Binding, Channel
from ecgarc.sources.contract import AmbiguousError, Body, Format, Found, Hints, View
from ecgarc.sources.folder import Folder
from ecgarc.sources.text import params, rate, roles, sniff


def _describe(folder: Folder, names: Sequence[str], hints: Hints) -> Found:
    name, size = names[0], folder.entries[names[0]].size
    table = sniff.find_table(folder.read(name, sniff.HEAD_BYTES), is_whole=size <= sniff.HEAD_BYTES)
    # A table may hold any number, and statistics that overflow just fail their tests.
    with np.errstate(all="ignore"):
        if table is None or not roles.is_signal(sketch := roles.sketch(table), hints.fs is not None):
            return Found(names)
        if sketch.is_long:
            raise InputError("its leads take turns in its rows, and only a column for each lead is read")
        if not (sketch.dialect.timed or sketch.header.rates or hints.fs):
            raise AmbiguousError(rate.NO_RATE)
        from ecgarc.sources.text import records

        with folder.open(name) as file:
            return records.describe(file, name, size, sketch, hints)


def _body(binding: Binding, channels: Sequence[Channel]) -> Body:
    from ecgarc.sources.text.body import RowsBody

    return RowsBody(binding, channels)


def _view(binding: Binding, channels: Sequence[Channel]) -> View:
    from ecgarc.sources.text.view import KeptView

    return KeptView(binding, channels)


FORMAT = Format(describe=_describe, bodies={params.CODED: _body}, views={params.KEPT: _view})
