"""Archives that the packer would never write."""

import hashlib
import io

from ecgarc.container import layouts
from ecgarc.container.writer import ContainerWriter, build_header
from ecgarc.model import Bundle, File
from ecgarc.sources.wfdb import compose

EMPTY = layouts.Digest(0, hashlib.sha256().digest())


def crafted(bundle, *, header=None, spans=(), extra=None):
    """An archive whose CRCs are right, whatever it says."""
    out = ContainerWriter(io.BytesIO())
    out.begin(bundle, header or build_header(bundle))
    for span in spans:
        out.add_span(0, span.frames, layouts.SPAN.build(span))
    out.seal([EMPTY] * len(bundle.files), [])
    if extra:
        out.put(extra, b"from a later release")
    out.finish()
    out.commit()
    return out.file


def one_record(frames):
    found = compose.describe(compose.Draft("r", 360, [compose.Signal("II", "mV", 200, 0)], 16), frames)
    return Bundle(
        tuple(File(name, 0, 0, b"") for name in found.names), tuple(found.streams), tuple(found.records)
    )
