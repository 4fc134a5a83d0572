"""MATLAB files that have no WFDB header."""

from ecgarc.sources.arrays.layouts import ArrayBody, ArrayView
from ecgarc.sources.contract import Format
from ecgarc.sources.matlab import deflated, info, records

FORMAT = Format(
    describe=records.describe,
    bodies={"matlab/array": ArrayBody},
    views={"matlab/kept": ArrayView, "matlab/deflated": deflated.DeflatedView},
    companions=info.companions,
)
