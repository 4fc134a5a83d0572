"""A set of annotations, whatever format it came in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ecgarc.model import Floats, Positions

if TYPE_CHECKING:
    import wfdb


@dataclass(frozen=True, eq=False, repr=False)
class Annotations:
    """Labels in time. Every field has one entry for each annotation, in the order of the file."""

    samples: Positions
    """In the record's frames."""
    seconds: Floats
    """From the record's start, at the file's own resolution, which may be finer than a frame."""
    labels: list[str]
    """A WFDB symbol such as "N", or the text of an EDF+ annotation."""
    notes: list[str]
    """The attached text, such as "(AFIB", or empty."""
    durations: Floats
    """In seconds. 0 where the format has none."""
    subtypes: Positions
    channels: Positions
    numbers: Positions
    """WFDB's subtyp, chan and num fields. 0 where the format has none."""

    def to_wfdb(self) -> wfdb.Annotation:
        """Return the set as the wfdb package has it.

        A label that isn't a WFDB symbol becomes a comment, `"`, whose note holds the label. A duration goes into
        the note too.
        """
        import wfdb

        symbols, notes = self._wfdb_texts()
        return wfdb.Annotation(
            "record",
            "atr",
            self.samples.copy(),
            symbols,
            subtype=self.subtypes.copy(),
            chan=self.channels.copy(),
            num=self.numbers.copy(),
            aux_note=notes,
        )

    def _wfdb_texts(self) -> tuple[list[str], list[str]]:
        from ecgarc.sources.wfdb.labels import SYMBOLS

        known, symbols, notes = set(SYMBOLS.values()), [], []
        for label, note, duration in zip(self.labels, self.notes, self.durations.tolist(), strict=True):
            symbols.append(label if label in known else '"')
            parts = (label * (label not in known), note, f"(duration: {duration:.10g} s)" * bool(duration))
            notes.append(" ".join(filter(None, parts)))
        return symbols, notes

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        kinds = sorted(set(self.labels))
        more = ", ..." if len(kinds) > 12 else ""
        return f"<Annotations: {len(self)}, labelled {', '.join(map(repr, kinds[:12]))}{more}>"
