"""Describes an archive or one of its records, as plain data, from headers and the index alone."""

from __future__ import annotations

import itertools
from typing import Any

from ecgarc.archive import options
from ecgarc.archive.archive import Archive
from ecgarc.archive.locations import Location
from ecgarc.archive.record import Record
from ecgarc.codecs import registry
from ecgarc.container import directory, layouts
from ecgarc.model import Amount, Coding


def describe_archive(location: Location, most_records: int | None = None) -> dict[str, Any]:
    with Archive(location) as archive:
        volumes = [(v.totals, v.store.size, v.is_finished, v.summary) for v in archive._shelf.volumes()]
        totals, size = directory.total(each[0] for each in volumes), sum(each[1] for each in volumes)
        summaries = [each[3] for each in volumes if each[3]]
        return {
            "archive": archive._shelf.name,
            "format_version": layouts.VERSION,
            "written_by": sorted({summary.writer for summary in summaries}),
            "finished": all(each[2] for each in volumes),
            "archives": len(volumes),
            "lossy": totals.lossy_records > 0,
            "n_records": totals.records,
            "n_lossy_records": totals.lossy_records,
            "n_files": totals.files,
            "source_bytes": totals.source_bytes,
            "archive_bytes": size,
            "samples": totals.samples,
            "bits_per_sample": 8 * size / totals.samples if totals.samples else None,
            "parity_percent": min((summary.parity_ppm for summary in summaries), default=0) / 10_000,
            "records": [_outline(archive[name]) for name in itertools.islice(archive, most_records)],
        }


def describe_record(location: Location, name: str) -> dict[str, Any]:
    with Archive(location) as archive:
        record = archive[name]
        keys = ("name", "units", "fs", "n_samples", "gain", "baseline", "is_ecg", "metrics")
        return _outline(record) | {
            "leads": [
                {key: getattr(lead, key) for key in keys} | {"lossy": lead.is_lossy} for lead in record.leads
            ],
            "segments": len(record._spec.segments),
            "detector": record.detector,
            "annotations": record.annotation_names,
            "comments": record.comments,
            "files": [_file(record, number) for number in record._spec.files],
        }


def describe_codecs() -> list[dict[str, Any]]:
    found = []
    for entry in registry.ENTRIES.values():
        codec = registry.load(entry.id)
        parameters = [
            {"name": each.name, "default": each.default, "help": each.help, "choices": list(each.choices)}
            for each in codec.parameters
        ]
        facts = {"summary": codec.summary, "lossless": codec.lossless, "integer": codec.integer}
        found.append({"id": entry.id, "name": entry.name, **facts, "parameters": parameters})
    return found


def _outline(record: Record) -> dict[str, Any]:
    return {
        "name": record.name,
        "format": record.format,
        "fs": record.fs,
        "n_samples": record.n_samples,
        "lead_names": [lead.name for lead in record._spec.leads],
        "lossy": record.is_lossy,
        "has_lost_data": record.has_lost_data,
        **_coding(
            record._reader.bundle.coding
            if record.is_lossy
            else Coding(level=record._reader.bundle.coding.level)
        ),
        **record.metrics,
    }


def _coding(coding: Coding) -> dict[str, Any]:
    bounds = {
        key: str(b) if isinstance(b, Amount) else b
        for key, b in coding.bounds._asdict().items()
        if b is not None
    }
    return {
        "codec": coding.codec,
        "level": coding.level,
        "params": dict(coding.params),
        "bounds": bounds,
        "filters": list(coding.filters),
        "loss": options.describe(coding) if options.is_lossy(coding) else None,
    }


def _file(record: Record, number: int) -> dict[str, Any]:
    bundle, digest = record._reader.bundle, record._reader.contents.digest(number)
    coded = any(b.rebuilds and b.file == number for stream in bundle.streams for b in stream.bindings)
    return {
        "name": bundle.files[number].name,
        "size": digest.size if digest else None,
        "sha256": digest.sha256.hex() if digest else None,
        "storage": "codec" if coded else "zstd",
    }
