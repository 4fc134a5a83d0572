import hashlib
import io
import os
import shutil

import numpy as np
import pytest

import ecgarc
from ecgarc.dsp.qrs import detect
from ecgarc.sources.folder import Folder
from tests.helpers import pack_quietly, tree, write_record
from tests.synthetic import ecg


@pytest.fixture
def source(database, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(database, tmp_path / "db")


def test_files_folders_and_times_come_back(cli, source, tmp_path):
    os.utime(source / "a.hea", ns=(0, -86_400 * 10**9 + 1))
    assert cli("pack", "db/").out.startswith("Packed 4 records in 10 files into db.ecgz")
    assert cli("unpack", "db.ecgz", "-o", "out").status == 0
    assert tree(tmp_path / "out") == tree(source)
    for path in source.rglob("*"):
        assert (tmp_path / "out" / path.relative_to(source)).stat().st_mtime_ns == path.stat().st_mtime_ns


@pytest.mark.parametrize("options", [{}, {"max_prdn": 4, "filter": "baseline"}])
def test_the_bytes_do_not_depend_on_the_threads(database, tmp_path, options):
    for jobs in (1, 2, 5):
        ecgarc.pack(database, tmp_path / f"{jobs}.ecgz", jobs=jobs, **options)
    assert len({hashlib.sha256(data).digest() for data in tree(tmp_path).values()}) == 1


@pytest.mark.parametrize(
    ("paths", "output", "files"),
    [
        (["db/a"], "a.ecgz", ["a.dat", "a.hea"]),
        (["db/a.hea"], "a.ecgz", ["a.dat", "a.hea"]),
        (["db/a.dat"], "a.ecgz", ["a.dat", "a.hea"]),
        (["db/RECORDS"], "RECORDS.ecgz", ["RECORDS"]),
        (["db/a", "db/ward", "db/a.hea"], "db.ecgz", ["a.dat", "a.hea", "ward/c.dat", "ward/c.hea"]),
    ],
)
def test_what_a_path_stands_for(cli, source, tmp_path, paths, output, files):
    assert cli("pack", *paths).status == 0
    assert list(ecgarc.open(tmp_path / output).files) == files


def test_many_short_records_give_the_same_bytes_from_helper_processes(source, tmp_path):
    for number in range(330):
        write_record(source / "many", f"r{number}", ecg(2, seed=number)[0])
    (source / "many/r7.hea").write_text("broken")
    shutil.copy(source / "many/r9.hea", source / "many/r9.HEA")
    write_record(source / "many", "r50long", ecg(400)[0])
    reports = [
        vars(pack_quietly(source, tmp_path / f"{jobs}.ecgz", jobs=jobs)) | {"output": ""} for jobs in (1, 2)
    ]
    assert reports[0] == reports[1]
    assert (tmp_path / "1.ecgz").read_bytes() == (tmp_path / "2.ecgz").read_bytes()
    assert ecgarc.verify(tmp_path / "2.ecgz", against=source).records == 333


def test_nothing_is_overwritten_without_force(cli, source, tmp_path):
    (tmp_path / "db.ecgz").write_text("precious")
    refused = cli("pack", "db")
    assert (refused.status, (tmp_path / "db.ecgz").read_text()) == (2, "precious")
    assert "--force" in refused.err
    assert cli("pack", "db", "--force").status == 0
    before = tree(source)
    for target in ("db/a.dat", "db/RECORDS", "db"):
        assert cli("pack", "db", "-o", target, "--force").status == 2
    assert cli("pack", "db/a", "-o", "db/a.dat", "--force").status == 2
    assert cli("index", "db.ecgz", "-o", "db.ecgz", "--force").status == 2
    assert tree(source) == before


def test_an_archive_inside_its_source_leaves_itself_out(source):
    for _ in range(2):
        assert ecgarc.pack(source, source / "self.ecgz", force=True).files == 10
    assert ecgarc.verify(source / "self.ecgz", against=source).problems == []


def test_no_link_leads_out_of_the_folder(source, tmp_path):
    (tmp_path / "secret.dat").write_bytes(b"secret!!")
    (source / "out.dat").symlink_to(tmp_path / "secret.dat")
    (source / "up").symlink_to(tmp_path)
    (source / "inside").symlink_to("RECORDS")
    os.mkfifo(source / "pipe")
    for name, signal in [("x", "out.dat"), ("y", "up/secret.dat"), ("z", str(tmp_path / "secret.dat"))]:
        (source / f"{name}.hea").write_text(f"{name} 1 250\n{signal} 16\n")
    warnings = pack_quietly(source, tmp_path / "a.ecgz").warnings
    assert sorted(warning.split()[0] for warning in warnings) == [
        "out.dat",
        "pipe",
        "up",
        "x.hea",
        "y.hea",
        "z.hea",
    ]
    with ecgarc.open(tmp_path / "a.ecgz") as archive:
        assert archive.files["inside"] == archive.files["RECORDS"]
        assert b"secret!!" not in archive.files.values()


def test_names_that_differ_elsewhere_are_reported_and_odd_names_survive(tmp_path):
    source = tmp_path / "s"
    source.mkdir()
    for name in ("Note", "note", "é", "e\u0301", "aux.log", os.fsdecode(b"latin\xe4")):
        (source / name).write_bytes(os.fsencode(name))
    if len(tree(source)) < 6:
        pytest.skip("this file system doesn't tell these names apart")
    warnings = pack_quietly(source, tmp_path / "a.ecgz").warnings
    assert ["one name" in warning for warning in warnings] == [False, True, True]
    with pytest.warns(ecgarc.Warning):
        ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "out")
    assert tree(tmp_path / "out") == tree(source)


@pytest.mark.parametrize(
    "change", [lambda data: data[:-1] + b"\1", lambda data: data[:1000], lambda data: data * 2]
)
@pytest.mark.parametrize("name", ["long.dat", "scan.bin"])
def test_a_source_that_changes_is_noticed(source, tmp_path, name, change):
    done = []

    def meddle(*_):
        if not done:
            done.append((source / name).write_bytes(change((source / name).read_bytes())))

    with pytest.raises(ecgarc.StorageError, match=f"{name} changed while"):
        ecgarc.pack(source, tmp_path / "a.ecgz", jobs=1, progress=meddle)
    assert [path.name for path in tmp_path.iterdir()] == ["db"]


def test_a_file_that_cannot_be_read_stops_the_run(source, tmp_path, monkeypatch):
    real = Folder.open
    monkeypatch.setattr(Folder, "open", lambda self, name: real(self, "gone" if name == "scan.bin" else name))
    with pytest.raises(ecgarc.StorageError, match="Can't read"):
        ecgarc.pack(source, tmp_path / "a.ecgz")
    assert [path.name for path in tmp_path.iterdir()] == ["db"]


def test_a_codec_that_lies_is_caught(database, tmp_path, monkeypatch):
    from ecgarc.codecs import blocks

    monkeypatch.setattr(blocks, "_decode_row", lambda blocks, rows, lead, limits: None)
    with pytest.raises(ecgarc.Error, match="self-check failed"):
        ecgarc.pack(database, tmp_path / "a.ecgz")
    assert not list(tmp_path.iterdir())


def test_a_stream_gets_the_same_frames(packed, database):
    stream = io.BytesIO()
    ecgarc.pack(database, stream)
    assert stream.getvalue()[24:] == packed(database)[0].read_bytes()[24:]
    assert ecgarc.verify(stream).problems == []


@pytest.mark.parametrize("bits", [16, 32])
def test_noise_grows_by_under_one_percent(tmp_path, bits):
    noise = np.random.default_rng(0).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (2, 200_000))
    report = ecgarc.pack(write_record(tmp_path / "s", "r", noise, bits=bits), tmp_path / "a.ecgz")
    assert report.archive_bytes < 1.01 * report.source_bytes


def test_r_peaks_have_no_seams_between_batches(tmp_path):
    samples, peaks = ecg(1500, 500, 3, seed=7)
    ecgarc.pack(write_record(tmp_path / "s", "r", samples, fs=500), tmp_path / "a.ecgz")
    np.testing.assert_allclose(ecgarc.open(tmp_path / "a.ecgz")["r"].r_peaks, peaks, atol=8)


@pytest.mark.parametrize("detector", ["pan-tompkins", "martinez"])
def test_the_index_names_its_detector(sample, packed, detector):
    record = ecgarc.open(packed(sample, detector=detector)[0])["synth"]
    assert record.detector.split()[0] == detector
    np.testing.assert_array_equal(record.r_peaks, detect(record.read(physical=False), 360, detector=detector))


def test_chosen_records_unpack_with_their_annotations(cli, sample, database, tmp_path):
    shutil.copytree(sample, shutil.copytree(database, tmp_path / "db"), dirs_exist_ok=True)
    (tmp_path / "db/synth.xws").write_text("-r synth\n")
    cli("pack", "db")
    assert cli("unpack", "db.ecgz", "synth", "ward/c", "-o", "out").status == 0
    assert list(tree(tmp_path / "out")) == ["synth.atr", "synth.dat", "synth.hea", "ward/c.dat", "ward/c.hea"]
    assert cli("unpack", "db.ecgz", "a", "nope", "-o", "other").status == 2
    assert not (tmp_path / "other").exists()


def test_unpack_joins_a_folder_but_replaces_nothing_unasked(cli, packed, database, tmp_path):
    archive, out = packed(database)[0], tmp_path / "out"
    out.mkdir()
    (out / "mine").write_text("kept")
    (out / "b.hea").write_text("precious")
    assert cli("unpack", archive, "-o", out).status == 2
    assert tree(out) == {"b.hea": b"precious", "mine": b"kept"}
    assert cli("unpack", archive, "-o", out, "--force").status == 0
    assert tree(out) == tree(database) | {"mine": b"kept"}


def test_no_link_leads_a_write_out_of_the_folder(cli, packed, database, tmp_path):
    archive, out, elsewhere = packed(database)[0], tmp_path / "out", tmp_path / "elsewhere"
    out.mkdir()
    elsewhere.mkdir()
    (elsewhere / "victim").write_text("safe")
    (out / "a.hea").symlink_to(elsewhere / "victim")
    (out / "ward").symlink_to(elsewhere)
    assert "is a link" in cli("unpack", archive, "-o", out, "--force").err
    (out / "ward").unlink()
    assert cli("unpack", archive, "-o", out, "--force").status == 0
    assert tree(elsewhere) == {"victim": b"safe"}


def test_each_of_several_whole_folders_must_be_all_there(tmp_path):
    folders = [write_record(tmp_path / name, "r", ecg(2)[0]) for name in "ab"]
    ecgarc.pack(folders, tmp_path / "whole.ecgz")
    ecgarc.pack([folder / "r" for folder in folders], tmp_path / "chosen.ecgz")
    (folders[0] / "new").write_text("made after the packing")
    problems = ecgarc.verify(tmp_path / "whole.ecgz", against=folders).problems
    assert [problem.files for problem in problems] == [("a/new",)]
    with pytest.warns(ecgarc.Warning, match="lacks a/new"):
        assert ecgarc.verify(tmp_path / "chosen.ecgz", against=folders)
