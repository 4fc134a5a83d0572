"""The index as a pandas table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgarc.archive import figures
from ecgarc.container.index import RecordRow

if TYPE_CHECKING:
    import pandas


_ROWS_AT_ONCE = 1 << 14


def table(rows: Iterable[RecordRow], per_lead: bool) -> pandas.DataFrame:
    import pandas

    def columns(row: RecordRow) -> list[dict[str, Any]]:
        if per_lead:
            return [{"record": row.name, **figures.lead_columns(row, lead)} for lead in row.leads]
        errors = [figures.lead_metrics(row, lead)["prdn"] for lead in row.leads if lead.lossy]
        size = figures.bits_per_sample(row.leads)
        worst = float(np.max(errors)) if errors else 0.0
        return [
            figures.record_columns(row) | {"n_leads": len(row.leads), "bits_per_sample": size, "prdn": worst}
        ]

    # Dictionaries take far more memory than columns, so they are converted as they come.
    frames, waiting = [], []
    for row in rows:
        waiting += columns(row)
        if len(waiting) >= _ROWS_AT_ONCE:
            frames.append(pandas.DataFrame(waiting))
            waiting = []
    if waiting or not frames:
        frames.append(pandas.DataFrame(waiting or columns(figures.BLANK_ROW)).head(len(waiting)))
    whole = pandas.concat(frames, ignore_index=True)
    return (
        whole.rename(columns={"name": "lead"}) if per_lead else whole.set_index("name").rename_axis("record")
    )
