"""WFDB records: a header, its signal files and its annotation files."""

from ecgarc.sources.contract import Format
from ecgarc.sources.wfdb import files, flac, labels, raw, records, restate

FORMAT = Format(
    describe=records.describe,
    bodies={raw.LAYOUT: raw.RawBody},
    views={flac.LAYOUT: flac.FlacView},
    companions=files.companions,
    annotations=labels.parse,
    describes_samples=files.is_header,
    restater=restate.restater,
)
