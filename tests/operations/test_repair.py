import io
import math
import random
import shutil

import numpy as np
import pytest

import ecgarc
from ecgarc.archive.live import Writer
from ecgarc.container.scan import scan
from ecgarc.container.store import FileStore
from tests import realdata, synthetic
from tests.benchmarks import recovery
from tests.benchmarks.recovery import zeroed
from tests.helpers import pack_quietly, tree, write_record

SIGNALS = {name: synthetic.ecg(150, seed=seed)[0] for seed, name in enumerate("abc")}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "ecg"
    for name, samples in SIGNALS.items():
        write_record(folder, name, samples)
    (folder / "notes.bin").write_bytes(random.Random(0).randbytes(300_000))
    return folder


@pytest.fixture
def repaired(tmp_path):
    """Repair these bytes; give the report and the new archive's path."""

    def run(data):
        (tmp_path / "damaged.ecgz").write_bytes(data)
        report = ecgarc.repair(tmp_path / "damaged.ecgz", tmp_path / "new.ecgz", force=True)
        assert (tmp_path / "damaged.ecgz").read_bytes() == data
        return report, tmp_path / "new.ecgz"

    return run


def pieces(data, kind):
    """The offset and size of each frame of a kind."""
    found = scan(FileStore(io.BytesIO(data), ""), 24, len(data))
    return [piece[:2] for piece in found if piece.frame and piece.frame.kind == kind]


def record_frame(data, kind, number=0):
    """The first frame of that kind in the bundle of record `number`."""
    headers = [at for at, _ in pieces(data, b"H")]
    starts = sorted({max(at for at in headers if at < span) for span, _ in pieces(data, b"S")})
    return next(piece for piece in pieces(data, kind) if piece[0] >= starts[number])


def said(report):
    return " ".join(report.actions)


def recording(**options):
    stream = io.BytesIO()
    with Writer(
        stream, fs=360, leads=["I", "II"], gain=200, name="live", block_seconds=10, **options
    ) as writer:
        writer.write(SIGNALS["a"].T[: 360 * 50])
    return stream.getvalue()


def test_parity_gives_the_original(cli, packed, source, tmp_path):
    data, plain = packed(source, parity="5%")[0].read_bytes(), packed(source)[0].read_bytes()
    assert 1.045 < len(data) / len(plain) < 1.051
    (tmp_path / "bad.ecgz").write_bytes(data[len(data) // 50 :])
    result = cli("repair", "bad.ecgz", "-o", "good.ecgz")
    assert (result.status, result.err) == (0, "")
    assert "from the parity" in result.out
    assert result.out.endswith("It is the original, byte for byte.\n")
    assert (tmp_path / "good.ecgz").read_bytes() == data


def test_a_sound_archive_is_copied(cli, packed, source, tmp_path):
    path = packed(source)[0]
    assert cli("repair", path, "-o", "copy.ecgz", "--json").json == {
        "output": "copy.ecgz",
        "exact": True,
        "records": 3,
        "files": 7,
        "archive_bytes": path.stat().st_size,
        "actions": [f"{path}: it is sound, and was copied."],
        "losses": [],
    }
    assert (tmp_path / "copy.ecgz").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("kinds", ["", "I", "D", "E", "Z", "IDEZ"])
def test_what_can_be_derived_comes_back_exactly(repaired, packed, source, kinds):
    data = packed(source)[0].read_bytes()
    lost = [piece for kind in kinds for piece in pieces(data, kind.encode())] or [(0, 24)]
    report, path = repaired(zeroed(data, lost))
    assert (report.losses, report.exact) == ([], False)
    assert ("computed again" in said(report)) == ("Z" in kinds)
    assert path.read_bytes() == data


def test_a_lost_end_costs_nothing_if_the_length_shows_it(repaired, packed, source):
    data = packed(source)[0].read_bytes()
    report, path = repaired(data[: pieces(data, b"I")[0][0] + 5])
    assert (report.losses, report.records) == ([], 3)
    assert ecgarc.verify(path, against=source)
    report, path = repaired(data[: record_frame(data, b"H", 2)[0]])
    assert "whole files may be missing" in str(report.losses[0])
    assert report.records == 2


def test_a_lossy_record_without_its_index_and_seal(repaired, packed, source):
    data = packed(source, max_prdn=5)[0].read_bytes()
    report, path = repaired(zeroed(data, pieces(data, b"D")))
    assert path.read_bytes() == data
    report, path = repaired(zeroed(data, [*pieces(data, b"I"), record_frame(data, b"Z")]))
    assert report.losses == []
    assert "hash is unknown for the lossy a.dat" in said(report)
    assert "metrics of a, b, c needed the source" in said(report)
    assert ecgarc.verify(path)
    assert [problem.files for problem in ecgarc.verify(path, against=source).problems] == [("a.dat",)]
    with ecgarc.open(path) as archive:
        assert math.isnan(archive["b"].leads[0].metrics["prdn"])
        assert len(archive["b"].r_peaks) == len(synthetic.ecg(150, seed=1)[1])


@pytest.mark.parametrize("also", ["", "Z", "ZI"])
def test_a_lost_span_is_never_passed_off(cli, repaired, packed, source, also):
    data = packed(source)[0].read_bytes()
    lost = [record_frame(data, kind.encode(), 1) for kind in "S" + also]
    report, path = repaired(zeroed(data, lost))
    loss = report.losses[0]
    assert (loss.record, loss.start, report.records) == ("b", 0, 3)
    assert {problem.record for problem in ecgarc.verify(path).problems} - {None} == {"b"}
    stop = round(loss.stop * 360)
    with ecgarc.open(path) as archive:
        np.testing.assert_array_equal(archive["b"].read(stop, physical=False), SIGNALS["b"].T[stop:])
        np.testing.assert_array_equal(archive["c"].read(physical=False), SIGNALS["c"].T)
        with pytest.raises(ecgarc.CorruptArchiveError):
            archive["b"].read(stop - 1, stop)
    assert cli("info", path).status == cli("info", path, "b").status == 0
    again = cli("repair", path, "-o", "again.ecgz")
    assert again.status == 3
    assert "record b; leads ECG0, ECG1; 0.000 s to" in again.out
    assert cli("verify", "again.ecgz").status == 1


def test_a_lost_chunk_and_a_lost_header(repaired, packed, source):
    data = packed(source)[0].read_bytes()
    report, path = repaired(zeroed(data, [pieces(data, b"C")[-1]]))
    assert [loss.files for loss in report.losses] == [("notes.bin",)]
    assert [problem.files for problem in ecgarc.verify(path).problems] == [("notes.bin",)]
    report, path = repaired(zeroed(data, [record_frame(data, b"H")]))
    assert [loss.record for loss in report.losses] == ["a"]
    with pytest.warns(ecgarc.Warning, match="lost before that: a.dat, a.hea"):
        alone, compared = ecgarc.verify(path), ecgarc.verify(path, against=source)
    assert (alone.ok, alone.records) == (True, 2)
    assert {problem.files for problem in compared.problems} == {("a.dat",), ("a.hea",)}


def test_damage_beyond_the_parity(repaired, packed, source):
    data = packed(source, parity="5%")[0].read_bytes()
    report, path = repaired(zeroed(data, [pieces(data, b"C")[-2]]))
    assert "more than the parity can mend" in said(report)
    assert [loss.files for loss in report.losses] == [("notes.bin",)]
    assert pieces(path.read_bytes(), b"p")
    report, path = repaired(data[: pieces(data, b"p")[0][0]])
    assert (report.losses, path.read_bytes()) == ([], data)


def test_random_damage_gives_a_loss_or_the_source(repaired, packed, source):
    data, rng = packed(source)[0].read_bytes(), random.Random(2)
    edges = [at for kind in (b"H", b"Z", b"I", b"M") for at, _ in pieces(data, kind)]
    outcomes = set()
    for _ in range(20):
        at, size = max(0, rng.choice(edges) + rng.randrange(-50, 50)), rng.choice([1, 200, 4096])
        filler = rng.choice([b"", rng.randbytes(size), rng.randbytes(2 * size)])
        report, path = repaired(data[:at] + filler + data[at + size :])
        checked = ecgarc.verify(path, against=source) if not report.losses else None
        assert report.losses or (checked.ok, checked.records, checked.files) == (True, 3, 7)
        outcomes.add(bool(report.losses))
    assert outcomes == {False, True}


@pytest.fixture
def appended(tmp_path):
    """An archive, and the same after an append that replaced `a` and added `b`."""

    def make(**options):
        folder, path = write_record(tmp_path / "ecg", "a", SIGNALS["c"]), tmp_path / "ecg.ecgz"
        pack_quietly(folder, path, **options)
        before = path.read_bytes()
        for name in "ab":
            write_record(folder, name, SIGNALS[name])
        pack_quietly(folder, path, append=True, force=True)
        return before, path.read_bytes()

    return make


def test_an_appended_archive_with_parity(repaired, appended):
    before, data = appended(parity="5%")
    report, path = repaired(zeroed(data, [(0, 512), (len(before) + 3000, 1000)])[:-200])
    assert (report.exact, path.read_bytes()) == (True, data)


def test_an_appended_archive_without_parity(repaired, appended):
    before, data = appended()
    report, path = repaired(zeroed(data, pieces(data, b"D")))
    assert (report.losses, path.read_bytes()) == ([], data)
    report, path = repaired(zeroed(data, [(3000, 10)]))
    assert (report.losses, report.records) == ([], 2)
    assert ecgarc.verify(path)
    report, path = repaired(zeroed(data, [(len(before) + 20, 10)]))
    assert [loss.record for loss in report.losses] == ["a"]
    with ecgarc.open(path) as archive:
        assert list(archive) == ["b"]


def test_an_unfinished_append(repaired, appended):
    before, data = appended(parity="5%")
    report, path = repaired(before + data[len(before) : len(before) + 5000])
    assert (report.losses, path.read_bytes()) == ([], before)
    assert "the last 5,000 bytes were never committed" in said(report)
    report, path = repaired(before + data[len(before) : pieces(data, b"I")[-1][0]])
    assert (report.losses, path.read_bytes()) == ([], data)


@pytest.mark.parametrize("options", [{}, {"max_prdn": 5}])
@pytest.mark.parametrize("torn", [0, 7, 100])
def test_a_live_recording_is_finished(repaired, options, torn):
    data = recording(**options)
    report, path = repaired(data[: pieces(data, b"S")[3][0] + torn])
    assert report.losses == []
    assert ecgarc.verify(path)
    with ecgarc.open(path) as archive, ecgarc.open(io.BytesIO(data)) as whole:
        np.testing.assert_array_equal(archive["live"].read(), whole["live"].read(0, 360 * 30))


@pytest.mark.parametrize("options", [{}, {"max_prdn": 5}])
@pytest.mark.parametrize("last", [b"S", b"Z", b"I", b"E"])
def test_a_live_recording_that_lost_its_end_is_not_passed_off(repaired, options, last):
    data = recording(**options)
    start = pieces(data, b"S")[-1][0]
    damaged = zeroed(data, [(start, sum(pieces(data, last)[-1]) - start)])
    for _ in range(2):
        report, path = repaired(damaged)
        assert report.losses[0].record == "live"
        assert not ecgarc.verify(path)
        damaged = path.read_bytes()


def test_a_live_recording_that_lost_only_its_seal(repaired):
    data = recording()
    report, path = repaired(zeroed(data, pieces(data, b"Z")))
    assert (report.losses, path.read_bytes()[24:]) == ([], data[24:])


def test_a_piped_archive_that_was_cut_off(repaired, source):
    stream = io.BytesIO()
    pack_quietly(source, stream)
    data = stream.getvalue()
    report, _ = repaired(data[: record_frame(data, b"H", 2)[0]])
    assert "whole files may be missing" in str(report.losses[0])


def test_a_folder_of_archives(cli, source, tmp_path):
    pack_quietly(source, tmp_path / "many", per_record=True, parity=5)
    original = tree(tmp_path / "many")
    (tmp_path / "many/b.ecgz").write_bytes(original["b.ecgz"][500:])
    assert cli("repair", "many", "-o", "good").status == 0
    assert tree(tmp_path / "good") == original
    assert cli("repair", "many", "-o", "good").status == 2
    assert cli("repair", "many", "-o", "many/inner").status == 2
    assert cli("repair", "many", "-o", "many", "--force").status == 2
    (tmp_path / "many/a.ecgz").write_bytes(bytes(5000))
    result = cli("repair", "many", "-o", "rest", "--json")
    assert (result.status, result.json["records"], len(result.json["losses"])) == (3, 2, 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["good", "many", "rest"]


def test_the_input_is_never_replaced(cli, packed, source, tmp_path):
    path = shutil.copy(packed(source)[0], tmp_path / "a.ecgz")
    (tmp_path / "soft.ecgz").symlink_to(path)
    (tmp_path / "hard.ecgz").hardlink_to(path)
    (tmp_path / "other.ecgz").write_text("not an archive")
    before = tree(tmp_path)
    for pair in ("a a", "a soft", "soft a", "a hard"):
        archive, output = (f"{name}.ecgz" for name in pair.split())
        result = cli("repair", archive, "-o", output, "--force")
        assert (result.status, "is the archive itself" in result.err) == (2, True)
    with path.open("rb") as file, pytest.raises(ecgarc.InputError, match="itself"):
        ecgarc.repair(file, path, force=True)
    assert "--force" in cli("repair", "a.ecgz", "-o", "other.ecgz").err
    assert "not an ecgarc archive" in cli("repair", "other.ecgz", "-o", "new.ecgz").err
    assert tree(tmp_path) == before


def test_real_records(repaired, tmp_path):
    folder, path = realdata.need("data/mitdb"), tmp_path / "real.ecgz"
    pack_quietly([folder / name for name in ("100", "105", "203")], path, parity="5%")
    data = path.read_bytes()
    for damage in (recovery.burst, recovery.burst_into_parity, *recovery.FIXED_DAMAGE.values()):
        report, path = repaired(damage(data, random.Random(0)))
        assert (report.exact, path.read_bytes() == data) == (True, True)


@pytest.mark.parametrize("how", ["header", "end"])
def test_files_that_are_gone_are_remembered_until_an_append_puts_them_back(cli, repaired, tmp_path, how):
    for name in "ab":
        write_record(tmp_path / "db", name, SIGNALS[name][:, :3600])
    ecgarc.pack(tmp_path / "db", stream := io.BytesIO())
    data = stream.getvalue()
    second = pieces(data, b"H")[1][0]
    path = repaired(zeroed(data, [(second + 30, 4)]) if how == "header" else data[:second])[1]
    lost = "b.dat, b.hea" if how == "header" else "whatever else its damaged part held"
    result = cli("verify", path)
    assert (result.status, result.err.partition("before that: ")[2]) == (0, f"{lost}.\n")

    write_record(tmp_path / "more", "c", SIGNALS["c"][:, :3600])
    ecgarc.pack(tmp_path / "more", path, append=True)
    data = path.read_bytes()
    path = repaired(zeroed(data, pieces(data, b"D")[-1:]))[1]
    assert lost in cli("verify", path).err
    ecgarc.pack(tmp_path / "db", path, append=True)
    assert (lost in cli("verify", path).err) == (how == "end")


@pytest.mark.parametrize("kind", [b"S", b"C"])
def test_an_append_refuses_damage_and_heals_a_repaired_archive(repaired, packed, source, tmp_path, kind):
    data = packed(source)[0].read_bytes()
    path = repaired(zeroed(data, pieces(data, kind)[1:2]))[1]
    with pytest.raises(ecgarc.CorruptArchiveError, match="damaged at .*repair"):
        ecgarc.pack(source, tmp_path / "damaged.ecgz", append=True)
    with ecgarc.open(path) as archive:
        assert archive["a"].has_lost_data == ("partly lost" in repr(archive["a"])) == (kind == b"S")
    assert ecgarc.pack(source, path, append=True).files == (2 if kind == b"S" else 1)
    assert ecgarc.verify(path, against=source).problems == []
