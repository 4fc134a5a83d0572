"""Adds archives to the conformance set: `python -m tests.spec.make_conformance`. It never replaces one."""

import base64
import hashlib
import io
import json
import os
import tempfile
import zlib
from pathlib import Path
from unittest import mock

import numpy as np

import ecgarc
from ecgarc.codecs import registry
from ecgarc.container import compression, layouts
from ecgarc.model import Block, Bundle, File
from tests import corpus
from tests.crafting import crafted, one_record
from tests.helpers import frames_of, pack_quietly, with_payload, write_record, zeroed
from tests.synthetic import ecg, rescaled

FOLDER = Path(__file__).parents[2] / "spec" / "conformance"
TIME_NS = 1_700_000_000_123_456_789


def packed(*sources, **options):
    """Pack the first of `sources`, which are files by name, and append the others."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, path = Path(scratch, "source"), Path(scratch, "a.ecgz")
        for files in sources:
            for each in corpus.lay_out(files, folder).rglob("*"):
                os.utime(each, ns=(TIME_NS, TIME_NS))
            pack_quietly(folder, path, append=True, force=True, **options)
        return path.read_bytes()


def record(samples, name="r", **options):
    with tempfile.TemporaryDirectory() as scratch:
        return {
            path.name: path.read_bytes()
            for path in write_record(Path(scratch), name, samples, **options).iterdir()
        }


def limb_leads():
    """Two leads, those that follow from them, and one more."""
    one, two, chest = ecg(12, 250, 3, seed=2, gain=400)[0]
    return np.array([one, two, two - one, -((one + two) // 2), chest])


def halves():
    """A record of two leads, and a third from them, for each way in which a recorder may round a half."""
    one, two = ecg(1, 250, 2, seed=2, gain=400)[0]
    rules = [np.floor, np.ceil, np.trunc, lambda x: np.trunc(x + np.copysign(0.5, x)), np.rint]
    thirds = [*(rule(one - two / 2) for rule in rules), *(one + rule(-two / 2) for rule in rules[2:])]
    records = (record([one, two, third], f"r{n}", fs=250) for n, third in enumerate(thirds))
    return {name: content for files in records for name, content in files.items()}


def with_index_column():
    """Each page gains a column of a type that this version doesn't have."""
    build = layouts.INDEX_PAGE.build
    later = layouts.Column("records/later", "<c16", 0, 1)
    with mock.patch.object(layouts.INDEX_PAGE, "build", lambda page: build(([*page[0], later], page[1]))):
        return packed(record(ecg(2)[0]))


def awkward():
    rng, beat = np.random.default_rng(3), ecg(4, 250, 1, seed=3)[0][0]
    lattice = np.rint(beat * 4.88 + 0.3)
    lattice[[10, 500]] += 2
    gappy = beat.astype(np.int64)
    gappy[100:300] = ecgarc.MISSING
    wide = [rng.integers(-(2**31) + 1, 2**31, 1000), beat * 5_000_000 + rng.integers(0, 99_999, 1000)]
    return np.array(
        [np.full(1000, 7), 3 * np.arange(1000), lattice, gappy, np.full(1000, ecgarc.MISSING), *wide],
        np.int64,
    )


def humming():
    samples = ecg(40, 250, 2, seed=4, ectopic=0.15)[0]
    return samples + np.rint(12 * np.sin(2 * np.pi * 50.02 / 250 * np.arange(samples.shape[1]))).astype(int)


def live(*, finished):
    writer = ecgarc.Writer(
        stream := io.BytesIO(), fs=125, leads=["II", "V5"], gain=200, bits=12, block_seconds=1
    )
    writer.write(ecg(4.5, 125, 2)[0].T)
    if finished:
        writer.close()
    return stream.getvalue() + b"\xec\x9aS" * (not finished)


def with_extension(name):
    bundle = Bundle((File("empty", TIME_NS, 0, b""),))
    return crafted(
        bundle, header=compression.compress(layouts.HEADER.build((bundle, [(name, b"?")])))
    ).getvalue()


def partly_replaced():
    """An append that `pack` refuses: it replaces a record's header with a plain file, and leaves the record."""
    with mock.patch("ecgarc.operations.pack.volumes._check_whole_records"):
        return packed(record(ecg(2)[0]), {"r.hea": b"no header"})


def repaired():
    """The first of two records was lost with its header."""
    with tempfile.TemporaryDirectory() as scratch:
        data = packed(record(ecg(2)[0]) | record(ecg(2)[0], "s"))
        return Path(
            ecgarc.repair(io.BytesIO(zeroed(data, 60, 8)), Path(scratch, "a.ecgz")).output
        ).read_bytes()


def marked(data, *, lossy):
    """With that flag on the blocks of its one span, whose distance takes two bytes."""
    offset, payload = next((at, payload) for at, kind, payload in frames_of(data) if kind == "S")
    span = layouts.SPAN.parse(payload[2:])
    blocks = [block._replace(lossy=lossy) for block in span.blocks]
    return with_payload(data, offset, payload[:2] + layouts.SPAN.build(span._replace(blocks=blocks)))


def sound():
    short, hum = record(ecg(6, 360, 2)[0]), record(humming(), fs=250)
    limbs, odd = record(limb_leads(), fs=250), record(awkward(), fs=250, bits=32)
    yield "lpc-spans", packed(record(ecg(50, 360, 1)[0]))
    yield "lpc-derived-leads", packed(limbs)
    yield "lpc-rounding-rules", packed(halves())
    yield "lpc-awkward-leads", packed(odd)
    yield "lpc-max", packed(limbs, level="max")
    yield "lpc-max-awkward-leads", packed(odd, level="max")
    yield "lpc-cast-leads", packed(record(rescaled()[:2], fs=250))
    yield "lpc-max-cast-leads", packed(record(rescaled()[:2], fs=250), level="max")
    yield "lpc-near-lossless", packed(short, codec="lpc", max_error="2adu")
    yield "wavelet-beats-and-hum", packed(hum, codec="wavelet", max_prdn=6)
    yield "wavelet-max", packed(hum, codec="wavelet", max_prdn=9, level="max")
    yield "wavelet-derived-leads", packed(limbs, codec="wavelet", max_rms="10uV")
    yield "wavelet-corrections", packed(short, codec="wavelet", max_error="4adu")
    yield "wavelet-awkward-leads", packed(odd, codec="wavelet", max_prd=3)
    yield "lossy-filtered", packed(short, filter="baseline", max_prdn=5)
    for entry in registry.ENTRIES.values():
        if entry.id > registry.WAVELET:
            yield f"codec-{entry.name}", packed(short, codec=entry.name)
    yield "codec-aztec-smoothed", packed(short, codec="aztec", param={"smooth": True})
    yield "codec-beat-template-many-beats", packed(record(ecg(20, 250, 1)[0], fs=250), codec="beat-template")
    for name, files in corpus.SOURCES.items():
        yield f"source-{name}", packed(files(), **corpus.HINTS)
        yield f"source-{name}-lossy", packed(files(), **corpus.HINTS, max_error="3adu")
    yield "chunks", packed({"folder/large": bytes(range(256)) * 1100, "empty": b""})
    yield "directory-of-two-levels", packed({f"{number:04d}": b"" for number in range(1030)})
    yield "parity", packed(short, parity="5%")
    yield "appended", packed(short | {"note": b"old"}, record(ecg(2)[0], "s") | {"note": b"new"}, parity="5%")
    yield "repaired", repaired()
    yield "live", live(finished=True)
    yield "optional-frame", crafted(Bundle((File("empty", TIME_NS, 0, b""),)), extra=b"x").getvalue()
    yield "optional-index-column", with_index_column()
    yield "optional-extension", with_extension("hint")


def unfinished():
    yield "unfinished-live", live(finished=False)
    yield "unfinished-append", packed(record(ecg(2)[0])) + b"\xec\x9aH"


def damaged():
    data = packed(record(ecg(2)[0]))
    at = {kind: (offset, payload) for offset, kind, payload in frames_of(data)}
    yield "damaged-preamble", zeroed(data, 12, 2)
    yield "damaged-cut-short", data[:-1]
    for kind, name in {"H": "header", "S": "span", "Z": "seal", "I": "index", "D": "directory"}.items():
        yield f"damaged-{name}", zeroed(data, at[kind][0] + 20, 8)
    yield "damaged-file-hash", with_payload(data, at["Z"][0], zeroed(at["Z"][1], 10, 8))
    changed = bytearray(at["S"][1])
    changed[7] ^= 1
    yield "damaged-samples-crc", with_payload(data, at["S"][0], bytes(changed))
    yield "damaged-lossy-block", marked(data, lossy=True)
    yield "damaged-unmarked-block", marked(packed(record(ecg(2)[0]), codec="fan"), lossy=False)
    yield "damaged-partly-replaced", partly_replaced()
    yield "damaged-unsafe-name", crafted(Bundle((File("../outside", 0, 0, b""),))).getvalue()


def unsupported():
    build, start = layouts.HEADER.build, layouts.MAGIC + (2).to_bytes(4, "little") + bytes(8)
    yield "unsupported-version", start + zlib.crc32(start).to_bytes(4, "little")
    yield "unsupported-frame", crafted(Bundle((File("empty", 0, 0, b""),)), extra=b"X").getvalue()
    with mock.patch.object(
        layouts.HEADER, "build", lambda header: build(header).replace(b"wfdb/raw", b"wfdb/new")
    ):
        yield "unsupported-layout", packed(record(ecg(2)[0]))
    yield "unsupported-extension", with_extension("Needed")
    yield (
        "unsupported-codec",
        crafted(one_record(5), spans=[layouts.Span(0, 0, 5, 0, (Block(9999, b""),))]).getvalue(),
    )


def _lead(record, position, is_floating):
    lead, bundle = record.leads[position], record._reader.bundle
    taps = [
        segment.taps[position] for segment in record._spec.segments if segment.taps and segment.taps[position]
    ]
    facts = {
        "name": lead.name,
        "units": lead.units,
        "fs": lead.fs,
        "n_samples": lead.n_samples,
        "lossy": lead.is_lossy,
    }
    facts["coded"] = all(bundle.streams[tap.stream].coded for tap in taps)
    if is_floating:
        return facts | {
            "samples": base64.b64encode(record.read(leads=position, physical=False).astype("<i2")).decode()
        }
    physical = np.nan_to_num(record.read(leads=position)[:, 0] + 0.0, nan=np.inf)
    return facts | {"physical_sha256": hashlib.sha256(physical.astype("<f8")).hexdigest()}


def contents(data):
    with ecgarc.open(io.BytesIO(data)) as archive:
        records, changed = {}, set()
        for name, record in archive.items():
            coding = record._reader.bundle.coding
            is_floating = coding.codec != "auto" and not registry.load(registry.find(coding.codec)).integer
            leads = [_lead(record, position, is_floating) for position in range(len(record.leads))]
            records[name] = {"fs": record.fs, "n_samples": record.n_samples, "leads": leads}
            if archive._shelf._volume("").summary:
                records[name]["r_peaks"] = record.r_peaks.tolist()
            changed.update(record.files if record.is_lossy else ())
        files = {
            name: None if name in changed else hashlib.sha256(content).hexdigest()[:16]
            for name, content in archive.files.items()
        }
        return {"records": records, "files": files}


def main():
    for state, cases in {
        "sound": sound,
        "unfinished": unfinished,
        "damaged": damaged,
        "unsupported": unsupported,
    }.items():
        for name, data in cases():
            if not (path := FOLDER / f"{name}.ecgz").exists():
                expected = {"state": state} | (contents(data) if state in ("sound", "unfinished") else {})
                path.write_bytes(data)
                path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
                with (FOLDER / "SHA256SUMS").open("a") as sums:
                    for each in (path, path.with_suffix(".json")):
                        sums.write(f"{hashlib.sha256(each.read_bytes()).hexdigest()}  {each.name}\n")


if __name__ == "__main__":
    main()
