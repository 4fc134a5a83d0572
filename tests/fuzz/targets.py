"""What is fuzzed. Each target takes a scratch folder, and gives a function that runs one seeded trial."""

import contextlib
import functools
import io
import shutil

import construct
import numpy as np
import zstandard

import ecgarc
from ecgarc.archive.reader import BundleReader
from ecgarc.codecs import blocks, registry
from ecgarc.codecs.contract import EXACT, LeadFacts, Target
from ecgarc.container import compression, frames, layouts
from ecgarc.container.store import FileStore
from ecgarc.container.volume import Volume
from ecgarc.container.writer import ContainerWriter
from ecgarc.model import Block
from ecgarc.operations.info import describe_archive
from tests import corpus
from tests.fuzz.mutation import mutate_bytes, mutate_value
from tests.helpers import frames_of, pack_quietly, tree, with_payload, zeroed
from tests.synthetic import ecg, rescaled

typed = functools.partial(contextlib.suppress, ecgarc.Error)


def codec_target(codec_id, scratch):
    rng, seeds = np.random.default_rng(0), []
    codec, facts = registry.load(codec_id), [LeadFacts(steps_per_mv=200.0)] * 3
    signals = [
        ecg(12, 250, 3)[0],
        ecg(2, 500, 3, gain=1000)[0] * 5,
        ecg(1, 100, 3)[0][:, :9],
        rescaled(),
        rng.integers(-(2**30), 2**30, (3, 300)),
    ]
    for samples in signals:
        for level in ("default", "max") if codec_id <= registry.WAVELET else ("default",):
            for target in (
                EXACT if codec.lossless else Target(),
                Target(energy=20.0 * samples.shape[1]),
                Target(peak=3),
            ):
                coded = blocks.encode(
                    samples, 250, facts, [target] * 3, blocks.Choice(codec_id, {}, level)
                ).blocks
                seeds += [
                    (coded[: lead + 1], samples.shape[1])
                    for lead in range(3)
                    if coded[lead].codec == codec_id
                ]

    def trial(rng):
        coded, n = rng.choice(seeds)
        payload = (
            mutate_bytes(rng, coded[-1].payload) if rng.random() < 0.97 else rng.randbytes(rng.randrange(60))
        )
        if rng.random() < 0.1:
            coded, n = coded[-1:], rng.choice([1, 2, 3, n - 1, n, n + 1, 2 * n, 70_000])
        with contextlib.suppress(ecgarc.CorruptArchiveError):
            assert blocks.decode([*coded[:-1], Block(codec_id, payload, True)], n, facts).shape == (
                len(coded),
                n,
            )

    return trial


def source_target(name, scratch):
    files = corpus.SOURCES[name]()

    def trial(rng):
        shutil.rmtree(scratch, ignore_errors=True)
        victim = rng.choice(
            [file for file in files if rng.random() < 0.3 or file.endswith((".hea", ".atr"))] or list(files)
        )
        stem = victim.partition("/")[0].partition(".")[0].replace("shared", "formats")
        chosen = {
            file: data for file, data in files.items() if file.replace("shared", "formats").startswith(stem)
        }
        chosen[victim] = mutate_bytes(rng, chosen[victim])
        bound = rng.choice([{}, {}, {"max_error": "2adu", "codec": "lpc"}])
        hints = rng.choice([{}, corpus.HINTS, corpus.HINTS])
        # Any file must pack, and come back.
        pack_quietly(corpus.lay_out(chosen, scratch / "in"), stream := io.BytesIO(), jobs=1, **hints, **bound)
        report = ecgarc.verify(stream, against=scratch / "in", jobs=1)
        assert report, report.problems
        archive = ecgarc.open(stream, jobs=1)
        assert archive.is_lossy or dict(archive.files) == chosen
        assert set(archive.files) == {file for file, _ in archive.files.items()} == set(tree(scratch / "in"))
        for record in archive.values():
            for lead in record.leads:
                assert len(record.read(0, min(lead.n_samples, 5000), leads=lead)) == min(lead.n_samples, 5000)
            for found in map(record.annotations, record.annotation_names):
                assert len(found.samples) == len(found.labels)

    return trial


class _Forger(ContainerWriter):
    """Changes the frames of one kind on their way out, so that CRCs and offsets stay right."""

    def __init__(self, rng, kind):
        super().__init__(io.BytesIO())
        self.rng, self.kind = rng, kind

    def put(self, kind, payload):
        if kind == self.kind and kind in (frames.INDEX, frames.DIRECTORY):
            content = zstandard.decompress(payload)
            if kind == frames.INDEX and self.rng.random() < 0.8:
                columns, image = layouts.INDEX_PAGE.parse(content)
                column = self.rng.choice(columns)
                changed = mutate_bytes(self.rng, image[column.offset :][:64]).ljust(64)[:64]
                image = image[: column.offset] + changed + image[column.offset + 64 :]
                content = layouts.INDEX_PAGE.build((columns, image))
            else:
                content = mutate_bytes(self.rng, content)
            payload = zstandard.compress(content)
        elif kind == self.kind:
            payload = mutate_bytes(self.rng, payload)
        return super().put(kind, payload)

    def built(self, kind, layout, value):
        """`value` in its layout, with a field changed if this is the kind to change."""
        if kind == self.kind:
            with contextlib.suppress(
                construct.ConstructError, IndexError, TypeError, AttributeError, ValueError, OverflowError
            ):
                return layout.build(mutate_value(self.rng, value))
        return layout.build(value)


def _bundles(data):
    volume = Volume(FileStore(io.BytesIO(data), "seed"))
    for place in volume.places():
        reader = BundleReader(volume, volume.load(place))

        def fetched(runs, reader=reader):
            return [
                (n, each)
                for n, run in enumerate(runs)
                for part in reader.fetch(run, range(run.first.size))
                for each in part
            ]

        spans = [reader.span(n, each) for n, each in fetched(reader.contents.spans)]
        pieces = [(n, each.first, reader.chunk(n, each)) for n, each in fetched(reader.contents.chunks)]
        chunks = [
            layouts.Chunk(n, first, len(piece), compression.compress(piece)) for n, first, piece in pieces
        ]
        yield reader.contents, spans, chunks, [volume.row(record.name, place) for record in reader.records]


def _forged(rng, seed):
    contents, spans, chunks, rows = seed
    out = _Forger(rng, rng.choice([*["header"] * 8, "span", "span", "residue", *frames.KINDS, frames.INDEX]))
    out.parity_ppm = 50_000 * (out.kind == frames.PARITY)
    header = out.built("header", layouts.HEADER, (contents.bundle, ()))
    out.begin(contents.bundle, compression.compress(header))
    for span in spans:
        if out.kind == "residue":
            residues = [zstandard.decompress(each) if each else b"" for each in span.residues or [b""]]
            span = span._replace(
                residues=tuple(zstandard.compress(mutate_bytes(rng, each)) for each in residues)
            )
        out.add_span(span.stream, span.frames, out.built("span", layouts.SPAN, span))
    for chunk in chunks:
        out.add_chunk(chunk)
    out.seal(contents.digests, rows)
    out.finish()
    out.commit()
    data = out.file.getvalue()
    if out.kind == frames.PARITY:
        for offset, kind, payload in frames_of(data):
            if kind == "p" and rng.random() < 0.7:
                data = with_payload(
                    data, offset, mutate_bytes(rng, payload).ljust(len(payload))[: len(payload)]
                )
        data = zeroed(data, rng.randrange(200), 20)
    return data


def container_target(scratch):
    seeds = []
    for name, files in corpus.SOURCES.items():
        for options in ({}, {"max_error": "2adu", "codec": "lpc"}):
            pack_quietly(
                corpus.lay_out(files(), scratch / name), stream := io.BytesIO(), **corpus.HINTS, **options
            )
            seeds += _bundles(stream.getvalue())
    with ecgarc.Writer(stream := io.BytesIO(), fs=125, leads="II", block_seconds=1) as writer:
        writer.write(ecg(3, 125, 1)[0].T)
    seeds += list(_bundles(stream.getvalue())) * 3

    def trial(rng):
        shutil.rmtree(scratch, ignore_errors=True)
        path = corpus.lay_out({"a.ecgz": _forged(rng, rng.choice(seeds))}, scratch) / "a.ecgz"
        with typed(), ecgarc.open(path, jobs=1) as archive:
            _read_all(archive)
        uses = [
            lambda: describe_archive(path),
            lambda: [span.start for span in ecgarc.read_stream(path)],
            lambda: ecgarc.verify(path, jobs=1),
            lambda: ecgarc.unpack(path, scratch / "out", salvage=True, jobs=1),
            lambda: ecgarc.repair(path, scratch / "b.ecgz"),
        ]
        for use in uses:
            with typed():
                use()
        assert {each.name for each in scratch.iterdir()} <= {"a.ecgz", "b.ecgz", "out"}

    return trial


def _read_all(archive):
    for name in archive.files:
        with typed():
            archive.files[name]
    for record in archive.values():
        for lead in record.leads:
            with typed():
                record.read(0, min(lead.n_samples, 5000), leads=lead)
            with typed():
                record.read(max(0, lead.n_samples - 9), leads=lead, physical=False)
            with typed():
                assert "prdn" in lead.metrics
        for name in record.annotation_names:
            with typed():
                record.annotations(name)
        with typed():
            assert record.metrics["beats"] == len(record.r_peaks)
    archive.table()


TARGETS = {
    "container": container_target,
    **{name: functools.partial(source_target, name) for name in corpus.SOURCES},
    **{entry.name: functools.partial(codec_target, entry.id) for entry in registry.ENTRIES.values()},
}
