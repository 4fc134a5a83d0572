"""Folders of archives, resuming, and appending."""

import os
import shutil

import pytest

import ecgarc
from ecgarc.archive import atomic
from tests.helpers import tree, write_record
from tests.synthetic import ecg

SPLITS = [{"per_record": True}, {"shard_size": "30kB"}]


@pytest.fixture
def source(database, tmp_path):
    return shutil.copytree(database, tmp_path / "db")


def assert_holds(archive, source, tmp_path):
    assert ecgarc.verify(archive, against=source).problems == []
    ecgarc.unpack(archive, tmp_path / "check")
    with ecgarc.open(archive) as opened:
        assert tree(tmp_path / "check") == dict(opened.files) == tree(source)
        assert len(opened) == len(list(opened)) == len(opened.table()) == len(list(source.rglob("*.hea")))
        assert len(opened.files) == len(tree(source))
    shutil.rmtree(tmp_path / "check")


def stop_at(share):
    def progress(done, total):
        if done > share * total:
            raise KeyboardInterrupt

    return progress


def test_per_record_mirrors_the_source(source, tmp_path):
    ecgarc.pack(source, tmp_path / "out", per_record=True)
    assert list(tree(tmp_path / "out")) == [
        "_other-files.ecgz",
        "a.ecgz",
        "b.ecgz",
        "ecgz-manifest.json",
        "long.ecgz",
        "ward/c.ecgz",
    ]
    assert list(ecgarc.open(tmp_path / "out/ward/c.ecgz")) == ["ward/c"]
    assert_holds(tmp_path / "out", source, tmp_path)
    with pytest.warns(ecgarc.Warning, match="only a part"):
        assert ecgarc.verify(tmp_path / "out/a.ecgz", against=source)
    (tmp_path / "out/b.ecgz").unlink()
    assert "lacks b.ecgz" in ecgarc.verify(tmp_path / "out").problems[0].cause
    (tmp_path / "out/ecgz-manifest.json").unlink()
    assert [problem.files for problem in ecgarc.verify(tmp_path / "out", against=source).problems] == [
        ("b.dat",),
        ("b.hea",),
    ]


def test_a_missing_shard_is_noticed(source, tmp_path):
    ecgarc.pack(source, tmp_path / "out", shard_size="30kB")
    assert_holds(tmp_path / "out", source, tmp_path)
    (tmp_path / "out/shard-00002.ecgz").unlink()
    assert "lacks shard-00002.ecgz" in str(ecgarc.verify(tmp_path / "out").problems[0])
    with pytest.raises(ecgarc.CorruptArchiveError, match="incomplete"):
        ecgarc.open(tmp_path / "out")


def test_new_shards_replace_the_old_only_when_forced(source, tmp_path):
    ecgarc.pack(source, tmp_path / "out", shard_size="30kB")
    before = tree(tmp_path / "out")
    with pytest.raises(ecgarc.InputError, match="--force"):
        ecgarc.pack(source, tmp_path / "out", shard_size="1GB")
    assert tree(tmp_path / "out") == before
    ecgarc.pack(source, tmp_path / "out", shard_size="1GB", force=True)
    assert list(tree(tmp_path / "out")) == ["ecgz-manifest.json", "shard-00001.ecgz"]


@pytest.mark.parametrize("split", SPLITS)
def test_an_interrupted_run_resumes_and_redoes_what_changed(source, tmp_path, split):
    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        ecgarc.pack(source, out, jobs=1, progress=stop_at(0.7), **split)
    finished = {path: path.stat().st_ino for path in out.rglob("*.ecgz")}
    assert all(ecgarc.verify(path) for path in finished)
    assert "was stopped" in ecgarc.verify(out).problems[0].cause
    write_record(source, "a", ecg(10, seed=9)[0], names=["II", "V5"])
    assert ecgarc.pack(source, out, **split).unchanged_files >= 2
    assert sum(path.stat().st_ino == inode for path, inode in finished.items()) == len(finished) - 1 > 0
    ecgarc.pack(source, tmp_path / "fresh", **split)
    assert tree(out) == tree(tmp_path / "fresh")


@pytest.mark.parametrize("split", [{}, *SPLITS])
def test_append_adds_what_is_new_and_needs_force_for_what_changed(source, tmp_path, split):
    out = tmp_path / "out"
    ecgarc.pack(source, out, append=True, **split)
    os.utime(source / "a.dat")
    assert ecgarc.pack(source, out, append=True, **split).archive_bytes == 0
    write_record(source / "new", "d", ecg(5)[0])
    (source / "a.qrs").write_bytes(b"\x05\x04\0\0")
    (source / "LICENSE").write_text("free")
    assert ecgarc.pack(source, out, append=True, **split).unchanged_files == 10
    assert ecgarc.open(out)["a"].annotations().samples.tolist() == [5]
    assert_holds(out, source, tmp_path)
    status = (source / "RECORDS").stat()
    (source / "RECORDS").write_text((source / "RECORDS").read_text().upper())
    os.utime(source / "RECORDS", ns=(status.st_atime_ns, status.st_mtime_ns))
    write_record(source, "b", ecg(4)[0])
    with pytest.raises(ecgarc.InputError, match=r"b\.dat, b\.hea, RECORDS. Pass --force"):
        ecgarc.pack(source, out, append=True, **split)
    ecgarc.pack(source, out, append=True, force=True, **split)
    assert ecgarc.open(out)["b"].metrics["duration"] == 4
    assert_holds(out, source, tmp_path)


def test_a_new_annotation_file_does_not_make_its_record_lossy(source, tmp_path):
    ecgarc.pack(source, tmp_path / "a.ecgz")
    (source / "a.qrs").write_bytes(b"\x05\x04\0\0")
    write_record(source, "d", ecg(5)[0])
    ecgarc.pack(source, tmp_path / "a.ecgz", append=True, max_prdn=5)
    assert [name for name, record in ecgarc.open(tmp_path / "a.ecgz").items() if record.is_lossy] == ["d"]


def test_an_append_that_stops_anywhere_leaves_what_was_there(database, source, tmp_path):
    path = tmp_path / "a.ecgz"
    ecgarc.pack(source, path)
    before = path.read_bytes()
    write_record(source, "d", ecg(100)[0])
    with pytest.raises(KeyboardInterrupt):
        ecgarc.pack(source, path, append=True, progress=stop_at(0.99))
    assert path.read_bytes() == before
    ecgarc.pack(source, path, append=True)
    after = path.read_bytes()
    assert after[24:].startswith(before[24:])
    for cut in (len(before) + 1, (len(before) + len(after)) // 2, len(after)):
        path.write_bytes(before + after[len(before) : cut])
        assert dict(ecgarc.open(path).files) == tree(database)
        assert ["unfinished" in problem.cause for problem in ecgarc.verify(path).problems] == [True]
        ecgarc.pack(source, path, append=True)
        assert path.read_bytes() == after
    path.write_bytes(after[: len(before)])
    assert not ecgarc.verify(path)


def test_a_second_writer_is_refused(source, tmp_path):
    path = tmp_path / "a.ecgz"
    ecgarc.pack(source / "a", path)
    with path.open("r+b") as held:
        atomic.lock(held, path)
        with pytest.raises(ecgarc.InputError, match="Another process is writing"):
            ecgarc.pack(source, path, append=True)

    def rival(*_):
        with pytest.raises(ecgarc.InputError, match="Another process is writing"):
            ecgarc.pack(source, tmp_path / "out", per_record=True, force=True)

    ecgarc.pack(source, tmp_path / "out", per_record=True, progress=rival)
    assert ecgarc.verify(tmp_path / "out", against=source)


def test_of_two_runs_with_one_output_the_later_is_refused(source, tmp_path):
    path = tmp_path / "a.ecgz"
    with pytest.raises(ecgarc.InputError, match="already exists"):
        ecgarc.pack(source, path, progress=lambda *_: path.exists() or ecgarc.pack(source / "a", path))
    assert list(ecgarc.open(path)) == ["a"]
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.ecgz", "db"]


@pytest.mark.parametrize("split", SPLITS)
def test_a_folder_being_replaced_or_appended_to_still_holds_what_it_held(database, source, tmp_path, split):
    out = tmp_path / "out"
    ecgarc.pack(source, out, **split)
    for seed in range(4):
        write_record(source, f"z{seed}", ecg(200, seed=seed)[0])
    with pytest.raises(KeyboardInterrupt):
        ecgarc.pack(source, out, force=True, max_prdn=5, jobs=1, progress=stop_at(0.8), **split)
    assert dict(ecgarc.open(out).files) == tree(database)
    with pytest.raises(KeyboardInterrupt):
        ecgarc.pack(source, out, append=True, jobs=1, progress=stop_at(0.8), **split)
    assert dict(ecgarc.open(out).files).items() > tree(database).items()
    assert not ecgarc.verify(out)
    with pytest.raises(ecgarc.InputError, match="--force"):
        ecgarc.pack(source, out, **split)
    ecgarc.pack(source, out, append=True, **split)
    assert_holds(out, source, tmp_path)
    assert not list(out.glob(".*"))


def test_a_forced_run_leaves_no_older_version_and_no_stranger_is_removed(source, tmp_path):
    out = tmp_path / "out"
    ecgarc.pack(source, out, per_record=True)
    shutil.copy(out / "a.ecgz", out / "mine.ecgz")
    ecgarc.pack(source, out, shard_size="1GB", force=True)
    assert list(tree(out)) == ["ecgz-manifest.json", "mine.ecgz", "shard-00001.ecgz"]
    assert [problem.files for problem in ecgarc.verify(out).problems] == [("a.dat", "a.hea")]


def test_an_output_folder_inside_the_source_hides_nothing(source):
    for _ in range(2):
        ecgarc.pack(source, source / "ward", per_record=True, force=True)
    assert "ward/c" in ecgarc.open(source / "ward")
    assert ecgarc.verify(source / "ward", against=source).files == 10
    (source / "ward/new").touch()
    assert not ecgarc.verify(source / "ward", against=source)


def test_one_ruined_archive_stops_nothing_else(cli, source, tmp_path):
    ecgarc.pack(source, tmp_path / "out", shard_size="30kB")
    (tmp_path / "out/shard-00001.ecgz").write_bytes(bytes(5000))
    (tmp_path / "out/._shard-00002.ecgz").write_bytes(b"attributes")
    assert ecgarc.open(tmp_path / "out")["ward/c"].n_samples == 3600
    with pytest.raises(ecgarc.CorruptArchiveError, match="shard-00001"):
        ecgarc.open(tmp_path / "out")["a"]
    assert [
        cli(*command).status for command in (["verify", "out"], ["unpack", "out", "--salvage", "-o", "saved"])
    ] == [1, 3]
    assert tree(tmp_path / "saved")["long.dat"] == tree(source)["long.dat"]


def test_appending_a_record_keeps_the_whole_folder_in_view(source, tmp_path):
    ecgarc.pack(source, tmp_path / "a.ecgz")
    for name in "de":
        write_record(source, name, ecg(2)[0])
    ecgarc.pack(source / "d", tmp_path / "a.ecgz", append=True)
    assert [problem.files for problem in ecgarc.verify(tmp_path / "a.ecgz", against=source).problems] == [
        ("e.dat",),
        ("e.hea",),
    ]


def test_a_record_is_replaced_whole_or_not_at_all(source, tmp_path):
    path = tmp_path / "a.ecgz"
    (source / "a.atr").write_bytes(b"\x05\x04\0\0")
    ecgarc.pack(source, path)
    before = path.read_bytes()
    (source / "a.atr").rename(source / "a.qrs")
    with pytest.raises(ecgarc.InputError, match="only a part of record a"):
        ecgarc.pack(source, path, append=True)
    (source / "b.hea").unlink()
    (source / "b.dat").write_bytes(b"other")
    with (
        pytest.raises(ecgarc.InputError, match="only a part of record b"),
        pytest.warns(ecgarc.Warning, match="apart"),
    ):
        ecgarc.pack(source / "b.dat", path, append=True, force=True)
    assert path.read_bytes() == before


def test_append_says_what_stays_lossy_and_adds_parity_when_asked(source, tmp_path):
    path = tmp_path / "a.ecgz"
    size = ecgarc.pack(source, path, max_prdn=5).archive_bytes
    with pytest.warns(ecgarc.Warning, match="only a lossy copy of a, b, long, ward/c"):
        assert ecgarc.pack(source, path, append=True, parity="10%").archive_bytes > 0.09 * size
    assert ecgarc.verify(path, against=source)


def test_force_does_not_replace_a_file_that_is_being_written(source, tmp_path):
    with (
        ecgarc.Writer(tmp_path / "a.ecgz", fs=360, leads="II"),
        pytest.raises(ecgarc.InputError, match="Another process"),
    ):
        ecgarc.pack(source, tmp_path / "a.ecgz", force=True)
    assert list(ecgarc.open(tmp_path / "a.ecgz")) == ["a"]
