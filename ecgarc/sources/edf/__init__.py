"""EDF, EDF+ and BDF files."""

from ecgarc.sources.contract import Format
from ecgarc.sources.edf import labels, layouts, records

FORMAT = Format(
    describe=records.describe,
    bodies={layouts.CODED: layouts.RecordsBody},
    views={layouts.KEPT: layouts.RecordsView},
    annotations=labels.parse,
)
