"""NumPy's .npy files. Only their header is interpreted, so nothing is ever unpickled."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ecgarc.errors import InputError
from ecgarc.sources.arrays import layouts, records
from ecgarc.sources.arrays.matrix import SHAPES, Matrix, orient
from ecgarc.sources.contract import Format, Found, Hints
from ecgarc.sources.folder import Folder

_MAGIC = b"\x93NUMPY"
_LENGTH_BYTES = {b"\1\0": 2, b"\2\0": 4, b"\3\0": 4}
_LONGEST_HEADER = 1 << 14
# NumPy's own parser evaluates the header, which can raise or warn of nearly anything.
_TYPE = re.compile(rb"""['"]descr['"] *: *['"]([<>|](?:[iu]1|[iuf][248]))['"]""")
_ORDER = re.compile(rb"""['"]fortran_order['"] *: *(True|False)""")
_SHAPE = re.compile(rb"""['"]shape['"] *: *\(((?: *\d{1,18}L? *,)*(?: *\d{1,18}L?)?) *\)""")


def describe(folder: Folder, names: Sequence[str], hints: Hints) -> Found:
    name = names[0]
    with folder.open(name) as file:
        start = file.read(8)
        if not start.startswith(_MAGIC) or start[6:] not in _LENGTH_BYTES:
            return Found(names)
        length = int.from_bytes(file.read(_LENGTH_BYTES[start[6:]]), "little")
        header = file.read(length) if length <= _LONGEST_HEADER else b""
        kind, order, sides = (pattern.search(header) for pattern in (_TYPE, _ORDER, _SHAPE))
        if not (kind and order and sides):
            return Found(names, why_no_record="only arrays of plain integers or floats are read as records")
        number, shape = np.dtype(kind[1].decode()), list(map(int, re.findall(rb"\d+", sides[1])))
        if not (form := orient(shape, order[1] == b"True")):
            return Found(names, why_no_record=f"its shape is {tuple(shape)}, and a record needs {SHAPES}")
        matrix = Matrix(number, *form, file.tell(), math.prod(shape) * number.itemsize)
        if matrix.offset + matrix.size > folder.entries[name].size:
            raise InputError("it is shorter than its header says")
        labels = [records.Label()] * matrix.n_leads
        return records.describe("npy", name, file, [matrix], labels, hints)


FORMAT = Format(
    describe=describe, bodies={"npy/array": layouts.ArrayBody}, views={"npy/kept": layouts.ArrayView}
)
