"""NumPy's .npy and HDF5: physical values as float64, with NaN where a sample is missing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ecgarc._version import __version__
from ecgarc.archive import convert
from ecgarc.operations.excerpt import legible
from ecgarc.operations.export.job import Job, decimal


def write_npy(job: Job) -> None:
    shape = (job.excerpt.frames, len(job.excerpt.positions))
    np.lib.format.write_array_header_1_0(job.file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for _, signals in job.signals():
        job.file.write(np.column_stack(signals).astype("<f8", copy=False).tobytes())


def write_hdf5(job: Job) -> None:
    import h5py

    excerpt, record = job.excerpt, job.excerpt.record
    leads, widths = excerpt.leads, excerpt.widths
    groups = {width: [place for place, own in enumerate(widths) if own == width] for width in widths}
    with h5py.File(job.file, "w") as out:
        date, time = convert.start_after(record, excerpt.start)
        out.attrs.update(
            record=legible(record.name),
            start=excerpt.start,
            start_date=date.isoformat() if date else "",
            start_time=time.isoformat() if time else "",
            lossy=job.loss is not None,
            loss=legible(job.loss or ""),
            written_by=f"ecgarc {__version__}",
        )
        out["comments"] = _texts(record.comments)
        out["r_peaks"] = excerpt.r_peaks()
        out["r_peaks"].attrs["units"] = "s"
        for name, marks in excerpt.annotations().items():
            group = out.require_group("annotations").create_group(
                legible(name).replace("/", "_").strip(".") or "_"
            )
            group.update(seconds=marks.seconds, durations=marks.durations)
            group.update(labels=_texts(marks.labels), notes=_texts(marks.notes))
        datasets = {}
        for width, places in groups.items():
            fs = leads[places[0]].fs
            name = "signal" if len(groups) == 1 else f"signal_{decimal(fs, 6)}Hz"
            datasets[width] = out.create_dataset(name, (excerpt.frames * width, len(places)), "f8")
            datasets[width].attrs.update(
                fs=fs,
                leads=_texts(leads[place].name for place in places),
                units=_texts(leads[place].units or "" for place in places),
            )
        for first, signals in job.signals():
            for width, places in groups.items():
                values = np.column_stack([signals[place] for place in places])
                datasets[width][first * width : first * width + len(values)] = values


def _texts(texts: Iterable[str]) -> Any:
    import h5py

    return np.array([legible(text) for text in texts], h5py.string_dtype())
