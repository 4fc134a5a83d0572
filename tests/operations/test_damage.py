"""No damage passes `verify`, no read gives a wrong sample, and salvage gets the rest."""

import io
import shutil

import numpy as np
import pytest
import wfdb

import ecgarc
from tests.helpers import frames_of, tree, with_payload, write_record, zeroed
from tests.synthetic import ecg


def everything(archive):
    """What a user can ask of an archive, as functions that give comparable results."""
    asks = {"records": lambda a: list(a), "files": lambda a: list(a.files)}
    for name in archive:
        asks[name, "samples"] = lambda a, name=name: a[name].read(physical=False).tolist()
        asks[name, "index"] = lambda a, name=name: (
            a[name].r_peaks.tolist(),
            a[name].leads[0].metrics["prdn"],
        )
    for name in archive.files:
        asks[name, "file"] = lambda a, name=name: a.files[name]
    return asks


def small_archive(kind, folder):
    write_record(folder, "a", ecg(1.5, 100, 2)[0], fs=100)
    stream = io.BytesIO()
    if kind == "several":
        write_record(folder, "b", ecg(1, 100, 1)[0], fs=100)
        (folder / "c.hea").write_text("c 1 100\nb.dat 16\n")
        (folder / "notes").write_bytes(bytes(3000))
    if kind == "live":
        with ecgarc.Writer(stream, fs=100, leads="II", block_seconds=1) as writer:
            writer.write(ecg(2.5, 100, 1)[0].T)
        return stream.getvalue()
    ecgarc.pack(folder, folder / "a.ecgz", max_prdn=9 if kind == "lossy" else None)
    return (folder / "a.ecgz").read_bytes()


@pytest.mark.parametrize("kind", ["lossless", "lossy", "several", "live"])
def test_every_changed_byte_and_every_truncation(tmp_path, kind):
    data = small_archive(kind, tmp_path)
    sound = ecgarc.open(io.BytesIO(data))
    asks = everything(sound)
    expected = {key: ask(sound) for key, ask in asks.items()}
    assert ecgarc.verify(io.BytesIO(data))
    masks = np.random.default_rng(0).integers(1, 256, len(data))
    for at in range(len(data)):
        for damaged in (data[:at] + bytes([data[at] ^ masks[at]]) + data[at + 1 :], data[:at]):
            assert not ecgarc.verify(io.BytesIO(damaged), jobs=1)
            try:
                archive = ecgarc.open(io.BytesIO(damaged), jobs=1)
            except ecgarc.CorruptArchiveError:
                continue
            if kind == "live" and archive._shelf._volume("").summary is None:
                # With no ending, it can't be told from a recording that is still going on.
                if "record" in archive:
                    samples = archive["record"].read(physical=False).tolist()
                    assert samples == expected["record", "samples"][: len(samples)]
                continue
            for key, ask in asks.items():
                try:
                    assert ask(archive) == expected[key]
                except ecgarc.CorruptArchiveError:
                    continue


@pytest.fixture
def data(packed, database):
    return packed(database)[0].read_bytes()


def offsets(data, kind):
    return [offset for offset, found, _ in frames_of(data) if found == kind]


def test_damage_is_named_and_stays_in_its_span(cli, data, database, tmp_path):
    span, chunk = offsets(data, "S")[3], offsets(data, "C")[1]
    (tmp_path / "a.ecgz").write_bytes(zeroed(zeroed(data, span + 99, 50), chunk + 99, 50))
    result = cli("verify", "a.ecgz", "--json")
    keys = ("record", "leads", "start", "stop", "files", "offset")
    assert result.status == 1
    assert [tuple(map(problem.get, keys)) for problem in result.json["problems"]] == [
        ("long", ["II", "V5"], 40, 80, ["long.dat"], span),
        (None, [], None, None, ["scan.bin"], chunk),
    ]
    record, truth = ecgarc.open(tmp_path / "a.ecgz")["long"], ecg(200, seed=2)[0].T
    with pytest.raises(ecgarc.CorruptArchiveError, match="samples 14399 to 14401 of long"):
        record.read(14_399, 14_401)
    np.testing.assert_array_equal(record.read(0, 14_400, physical=False), truth[:14_400])
    np.testing.assert_array_equal(record.read(28_800, physical=False), truth[28_800:])

    assert (cli("unpack", "a.ecgz", "-o", "out").status, len(list(tmp_path.iterdir()))) == (1, 1)
    result = cli("unpack", "a.ecgz", "-o", "out", "--salvage")
    assert (result.status, result.out.count("Lost: ")) == (3, 2)
    saved, expected = wfdb.rdrecord(str(tmp_path / "out/long")), truth / 200
    expected[14_400:28_800] = np.nan
    np.testing.assert_array_equal(saved.p_signal, expected)
    assert "salvaged" in saved.comments[0]
    assert {
        name for name, content in tree(database).items() if tree(tmp_path / "out").get(name) != content
    } == {
        "long.dat",
        "long.hea",
        "scan.bin",
    }
    assert tree(tmp_path / "out")["scan.bin.damaged"] == zeroed(tree(database)["scan.bin"], 1 << 18, 1 << 18)


@pytest.mark.parametrize(
    ("harm", "lost", "status"),
    [
        (lambda data: zeroed(data, 0, 24), [], 0),
        (lambda data: zeroed(data, offsets(data, "I")[0], 40), [], 0),
        (lambda data: zeroed(data, offsets(data, "D")[0], 40), [], 0),
        (lambda data: zeroed(data, offsets(data, "Z")[0], 40), [], 0),
        (lambda data: data[: offsets(data, "I")[0]], [], 3),
        (lambda data: data[100:], ["a.dat", "a.hea"], 3),
        (lambda data: zeroed(data, offsets(data, "Z")[0], 150), ["b.dat", "b.hea"], 3),
        (lambda data: data[: offsets(data, "H")[1]] + data[offsets(data, "H")[2] :], ["b.dat", "b.hea"], 3),
    ],
)
def test_salvage_needs_no_start_directory_or_index(cli, data, database, tmp_path, harm, lost, status):
    (tmp_path / "a.ecgz").write_bytes(harm(data))
    assert cli("verify", "a.ecgz").status == 1
    result = cli("unpack", "a.ecgz", "-o", "out", "--salvage")
    assert tree(tmp_path / "out") == {
        name: content for name, content in tree(database).items() if name not in lost
    }
    assert result.status == status
    assert all(f"record {name[0]}" in result.out for name in lost)


def test_a_piped_archive_that_is_cut_between_bundles_is_damaged(cli, database, tmp_path):
    ecgarc.pack(database, stream := io.BytesIO())
    (tmp_path / "a.ecgz").write_bytes(stream.getvalue()[: offsets(stream.getvalue(), "H")[2]])
    assert [cli("unpack", "a.ecgz", *flags).status for flags in ([], ["--salvage"])] == [1, 3]
    with pytest.raises(ecgarc.CorruptArchiveError, match="cut short"):
        list(ecgarc.read_stream(tmp_path / "a.ecgz"))


def test_parity_is_pointed_out_and_a_loss_shows_in_info(cli, packed, sample, tmp_path):
    for name, options in [("plain", {}), ("safe", {"parity": "5%"})]:
        (tmp_path / name).write_bytes(zeroed(packed(sample, **options)[0].read_bytes(), 5000, 4))
    assert ["has parity" in cli("verify", name).out for name in ("plain", "safe")] == [False, True]
    assert "has parity" in cli("unpack", "safe", "--salvage").err
    assert cli("repair", "plain", "-o", "mended.ecgz").status == 3
    assert "PARTLY LOST" in cli("info", "mended.ecgz").out


def test_a_lost_seal_costs_no_read(data):
    archive = ecgarc.open(io.BytesIO(zeroed(data, offsets(data, "Z")[2], 30)))
    np.testing.assert_array_equal(archive["long"].read(physical=False), ecg(200, seed=2)[0].T)


def test_records_that_share_a_file_survive_one_header(tmp_path):
    archive = ecgarc.open(
        io.BytesIO(zeroed(data := small_archive("several", tmp_path), offsets(data, "H")[1], 30))
    )
    np.testing.assert_array_equal(archive["c"].read(physical=False), ecg(1, 100, 1)[0].T)


def test_an_archive_inside_an_archive_does_not_confuse_salvage(packed, database, tmp_path):
    (tmp_path / "s").mkdir()
    shutil.copy(packed(database)[0], tmp_path / "s/inner.ecgz")
    ecgarc.pack(write_record(tmp_path / "s", "z", ecg(5)[0]).parent, tmp_path / "a.ecgz")
    data = (tmp_path / "a.ecgz").read_bytes()
    (tmp_path / "a.ecgz").write_bytes(zeroed(data, offsets(data, "C")[0], 30))
    ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "out", salvage=True)
    assert list(tree(tmp_path / "out")) == ["s/inner.ecgz.damaged", "s/z.dat", "s/z.hea"]
    (tmp_path / "a.ecgz").write_bytes(data[: offsets(data, "C")[1] - 50])
    with pytest.warns(ecgarc.Warning):
        ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "cut", salvage=True)
    assert list(tree(tmp_path / "cut")) == ["s/inner.ecgz.damaged", "s/z.dat", "s/z.hea"]


def test_frames_that_swap_places_are_not_read(tmp_path):
    noise = np.random.default_rng(0).integers(-30_000, 30_000, (1, 32_768))
    ecgarc.pack(write_record(tmp_path / "s", "r", noise), tmp_path / "a.ecgz")
    data = (tmp_path / "a.ecgz").read_bytes()
    first, second = (frame for frame in frames_of(data) if frame[1] == "S")
    end = second[0] + len(second[2]) + 19
    swapped = io.BytesIO(data[: first[0]] + data[second[0] : end] + data[first[0] : second[0]] + data[end:])
    assert not ecgarc.verify(swapped)
    with pytest.raises(ecgarc.CorruptArchiveError):
        ecgarc.open(swapped)["r"].read(0, 10)


@pytest.mark.parametrize(
    ("kind", "at", "cause"), [("Z", 8, "SHA-256"), ("M", 0, "directory"), ("S", -40, "")]
)
def test_a_change_behind_a_valid_crc_is_found(data, kind, at, cause):
    offset, _, payload = next(frame for frame in frames_of(data) if frame[1] == kind)
    changed = bytearray(payload)
    changed[at] ^= 1
    problems = ecgarc.verify(io.BytesIO(with_payload(data, offset, bytes(changed)))).problems
    assert len(problems) == 1
    assert cause in problems[0].cause


def test_against_needs_the_same_files(cli, packed, database, tmp_path):
    other = shutil.copytree(database, tmp_path / "other")
    (other / "a.hea").unlink()
    (other / "RECORDS").write_text("A\nb\nlong\nward/c\n")
    (other / "extra").write_text("new")
    result = cli("verify", packed(database)[0], "--against", other, "--json")
    assert result.status == 1
    assert {problem["files"][0]: problem["cause"] for problem in result.json["problems"]} == {
        "a.hea": "it isn't in the source",
        "RECORDS": "it differs from the source",
        "extra": "it is in the source and not in the archive",
    }
