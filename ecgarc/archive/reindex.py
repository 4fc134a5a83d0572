"""Index rows for a bundle that has none: one that is still being written, or whose index page is lost."""

from __future__ import annotations

from ecgarc.archive import batches, beats
from ecgarc.archive.ledger import Ledger
from ecgarc.archive.options import DEFAULT_DETECTOR
from ecgarc.archive.reader import BundleReader
from ecgarc.container.index import RecordRow


def reindex(reader: BundleReader) -> list[RecordRow]:
    """The R-peaks come from the decoded signal, and the errors of lossy leads are marked as unknown."""
    ledger, watches = Ledger(reader.bundle), beats.watches(reader.bundle)
    for number, stream in enumerate(reader.bundle.streams):
        for fetched in reader.fetch_all(reader.contents.spans[number]):
            span = reader.span(number, fetched)
            ledger.add_span(number, span.frames, span.blocks, len(fetched.data))
        for batch in batches.batches(stream, reader.stretches(number)) if watches[number] else ():
            ledger.add_sightings({w: beats.look(stream, w, batch, DEFAULT_DETECTOR) for w in watches[number]})
    return ledger.rows(DEFAULT_DETECTOR)
