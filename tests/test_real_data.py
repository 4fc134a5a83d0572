"""Real databases: their bytes come back, their records read as in the wfdb package, and the sizes hold."""

import shutil

import numpy as np
import pytest
import wfdb

import ecgarc
from ecgarc.operations.info import describe_record
from tests.helpers import check_case, pack_quietly, tree
from tests.realdata import ROOT, need

WFDB_FOLDERS = ["mitdb", "chapman", "ludb", "ptbdb", "wfdb-samples"]


@pytest.mark.parametrize("name", [*WFDB_FOLDERS, "edf", "mat"])
def test_every_byte_and_time_comes_back(packed, tmp_path, name):
    source = need(f"data/{name}")
    archive, _ = packed(source)
    assert ecgarc.verify(archive, against=source).problems == []
    ecgarc.unpack(archive, tmp_path / "out")
    assert tree(tmp_path / "out") == tree(source)
    for path in source.rglob("*"):
        assert (tmp_path / "out" / path.relative_to(source)).stat().st_mtime_ns == path.stat().st_mtime_ns


@pytest.mark.parametrize("case", sorted(path.name for path in ROOT.glob("cases/wfdb/*")) or ["any"])
def test_case(cli, tmp_path, case):
    check_case(cli, need(f"cases/wfdb/{case}"), tmp_path)


def by_wfdb(path, start=0, stop=None):
    return wfdb.rdrecord(str(path), sampfrom=start, sampto=stop, smooth_frames=False)


@pytest.mark.parametrize("name", WFDB_FOLDERS)
def test_records_read_as_in_wfdb(packed, name):
    source, rng = need(f"data/{name}"), np.random.default_rng(0)
    with ecgarc.open(packed(source)[0]) as archive:
        assert len(archive) == {"mitdb": 48, "chapman": 100, "ludb": 40, "ptbdb": 3, "wfdb-samples": 24}[name]
        for record in archive.values():
            theirs = by_wfdb(source / record.name)
            assert (record.fs, record.n_samples) == (pytest.approx(theirs.fs), theirs.sig_len)
            assert [(lead.name, lead.units) for lead in record.leads] == list(
                zip(theirs.sig_name, theirs.units, strict=True)
            )
            for lead, expected in zip(record.leads, theirs.e_p_signal, strict=True):
                np.testing.assert_array_equal(record.read(leads=lead)[:, 0], expected)
                for start, stop in np.sort(rng.integers(0, lead.n_samples + 1, (3, 2))):
                    np.testing.assert_array_equal(
                        record.read(start, stop, leads=lead)[:, 0], expected[start:stop]
                    )


@pytest.mark.parametrize("name", ["mitdb", "ludb", "wfdb-samples"])
def test_annotations_read_as_in_wfdb(packed, name):
    source, count = need(f"data/{name}"), 0
    with ecgarc.open(packed(source)[0]) as archive:
        for record in archive.values():
            for suffix in record.annotation_names:
                ours, theirs = record.annotations(suffix), wfdb.rdann(str(source / record.name), suffix)
                np.testing.assert_allclose(ours.seconds * theirs.fs, theirs.sample)
                assert (ours.labels, ours.notes) == (
                    theirs.symbol,
                    [note.rstrip("\0") for note in theirs.aux_note],
                )
                count += 1
    assert count == {"mitdb": 57, "ludb": 480, "wfdb-samples": 3}[name]


@pytest.mark.parametrize("name", WFDB_FOLDERS)
def test_signal_files_go_through_the_codec(packed, name):
    source = need(f"data/{name}")
    archive, _ = packed(source)
    with ecgarc.open(archive) as opened:
        for record in opened.values():
            others = (".hea", *(f".{suffix}" for suffix in record.annotation_names))
            for file in describe_record(archive, record.name)["files"]:
                if not file["name"].endswith(others):
                    is_flac = (source / file["name"]).read_bytes().startswith(b"fLaC")
                    assert file["storage"] == ("zstd" if is_flac else "codec")


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("mitdb", {}, 3.72),
        ("chapman", {}, 2.35),
        ("ludb", {}, 2.80),
        ("ptbdb", {}, 4.15),
        ("mitdb", {"max_prdn": 5}, 11 / 18),
        ("chapman", {"max_prdn": 5}, 0.82),
        ("ludb", {"max_prdn": 5}, 0.50),
    ],
)
def test_bits_per_sample_of_the_whole_archive(tmp_path, name, options, most):
    for path in need(f"data/{name}").iterdir():
        if path.suffix in (".hea", ".dat", ".mat", ".xyz"):
            shutil.copy(path, tmp_path)
    report = pack_quietly(tmp_path, tmp_path / "a.ecgz", **options)
    headers = [wfdb.rdheader(str(path.with_suffix(""))) for path in tmp_path.glob("*.hea")]
    assert report.samples == sum(header.n_sig * header.sig_len for header in headers)
    assert 8 * (tmp_path / "a.ecgz").stat().st_size / report.samples <= most


def test_indexed_r_peaks_match_the_cardiologists(packed):
    from wfdb.processing import compare_annotations

    source, counts = need("data/mitdb"), np.zeros(3)
    with ecgarc.open(packed(source)[0]) as archive:
        for record in archive.values():
            labels = wfdb.rdann(str(source / record.name), "atr")
            symbols, peaks = np.array(labels.symbol), record.r_peaks
            beats = labels.sample[np.isin(symbols, list("NLRBAaJSVrFejnE/fQ?"))]
            for start, stop in zip(labels.sample[symbols == "["], labels.sample[symbols == "]"], strict=True):
                peaks = peaks[(peaks < start) | (peaks > stop)]
            result = compare_annotations(beats, peaks, 54)
            counts += result.tp, result.fn, result.fp
    found, missed, false = counts
    assert min(found / (found + missed), found / (found + false)) >= 0.9985
