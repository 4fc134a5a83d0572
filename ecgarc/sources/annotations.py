"""A set of annotations, whatever format it came in."""

from __future__ import annotations

from dataclasses import dataclass

from ecgarc.model import Floats, Positions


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

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        kinds = sorted(set(self.labels))
        more = ", ..." if len(kinds) > 12 else ""
        return f"<Annotations: {len(self)}, labelled {', '.join(map(repr, kinds[:12]))}{more}>"
