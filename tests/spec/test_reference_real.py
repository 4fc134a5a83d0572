"""On real records, the decoder that was written from the specification agrees with the package to the bit."""

import ast
import sys
from pathlib import Path

import pytest

import ecgarc
from spec.reference.container import Archive
from tests.realdata import need

REFERENCE = Path(__file__).parents[2] / "spec" / "reference"

# The folder, the record, and the samples to take of each lead
EXCERPTS = {
    "mitdb": ("data/mitdb", "100", 10_000),
    "chapman": ("data/chapman", "JS00001", 1_500),
    "ptbdb": ("data/ptbdb", "s0010_re", 1_500),
}

# The options, and a kind of block that they must give
CODINGS = {
    "lossless": ({}, "lpc 3"),
    "max": ({"level": "max"}, "lpc 4"),
    "prdn": ({"max_prdn": 5}, "wavelet"),
    "wavelet-error": ({"codec": "wavelet", "max_error": "4adu"}, "wavelet"),
    "lpc-error": ({"codec": "lpc", "max_error": "25uV"}, "lpc 4"),
}


def agreeing(path):
    reference = Archive(path.read_bytes())
    with ecgarc.open(path) as archive:
        assert sorted(reference.records) == list(archive)
        for name, record in reference.records.items():
            expected = archive[name]
            assert (record.fs, record.r_peaks) == (expected.fs, expected.r_peaks.tolist())
            assert [lead.name for lead in record.leads] == [lead.name for lead in expected.leads]
            for k in range(len(record.leads)):
                assert record.samples(k) == expected.read(leads=[k], physical=False)[:, 0].tolist(), (name, k)
    return reference


def kinds(reference):
    spans = [span for bundle in reference.bundles for stream in bundle.spans for span in stream]
    blocks = [block for span in spans for block in span.blocks]
    return {f"lpc {block.payload[0] & 7}" if block.codec == 1 else "wavelet" for block in blocks}


@pytest.fixture(scope="module", params=EXCERPTS)
def excerpt(request, tmp_path_factory):
    folder, name, length = EXCERPTS[request.param]
    whole = tmp_path_factory.mktemp("whole") / "whole.ecgz"
    ecgarc.pack(need(folder) / name, whole)
    with ecgarc.open(whole) as archive:
        record = archive[name]
        return record.read(0, length, physical=False), {
            "fs": record.fs,
            "leads": [lead.name for lead in record.leads],
            "gain": [lead.gain for lead in record.leads],
        }


@pytest.mark.parametrize("coding", CODINGS)
def test_excerpts_agree(excerpt, coding, tmp_path):
    (samples, description), (options, kind) = excerpt, CODINGS[coding]
    ecgarc.write(tmp_path / "a.ecgz", samples, name="a", **description, **options)
    reference = agreeing(tmp_path / "a.ecgz")
    assert kind in kinds(reference)
    assert reference.records["a"].r_peaks
    if coding in ("lossless", "max"):
        assert [reference.records["a"].samples(k) for k in range(samples.shape[1])] == samples.T.tolist()


def test_files_come_back_after_an_append_with_parity(tmp_path):
    sources = [need("data/ludb") / "1", need("data/wfdb-samples") / "test01_00s_skewframe"]
    ecgarc.pack(sources[0], tmp_path / "a.ecgz", parity="5%")
    ecgarc.pack(sources[1], tmp_path / "a.ecgz", append=True)
    reference = agreeing(tmp_path / "a.ecgz")
    assert "lpc 2" in kinds(reference)
    for source in sources:
        record = reference.records[source.name]
        for f in record.fields.files:
            name = record.bundle.header.files[f].name
            assert reference.files[name] == (source.parent / name).read_bytes()


def test_a_live_recording_agrees_before_and_after_it_is_finished(excerpt, tmp_path):
    samples, description = excerpt
    with ecgarc.Writer(tmp_path / "a.ecgz", name="a", block_seconds=1, **description) as writer:
        writer.write(samples[:1100])
        writer.flush()
        unfinished = Archive((tmp_path / "a.ecgz").read_bytes())
        writer.write(samples[1100:])
    assert not unfinished.finished
    assert unfinished.records["a"].samples(1) == samples[:1100, 1].tolist()
    assert agreeing(tmp_path / "a.ecgz").finished


def test_the_reference_imports_only_itself_the_standard_library_and_zstandard():
    for path in REFERENCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                assert node.level <= len(path.relative_to(REFERENCE).parts), path
            elif isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]
                )
                assert {name.split(".")[0] for name in names} <= {*sys.stdlib_module_names, "zstandard"}, path
