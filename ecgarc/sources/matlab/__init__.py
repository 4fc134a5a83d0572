"""MATLAB files that have no WFDB header."""

from ecgarc.sources import arrays
from ecgarc.sources.contract import Format
from ecgarc.sources.matlab import deflated, info, records

FORMAT = Format(
    describe=records.describe,
    bodies={"matlab/array": arrays.ArrayBody},
    views={"matlab/kept": arrays.ArrayView, "matlab/deflated": deflated.DeflatedView},
    companions=info.companions,
)
