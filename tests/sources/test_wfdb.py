"""WFDB in and out, on synthetic files."""

import datetime
import re
import struct

import numpy as np
import pytest
import soundfile
import wfdb

import ecgarc
from ecgarc.sources.wfdb.header import parse
from tests.helpers import pack_quietly, tree, write_record
from tests.synthetic import ecg

BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}


def stored(values, storage):
    """The bytes of signal(5), a sample at a time."""
    if storage in (16, 24, 32, 61):
        return b"".join(
            v.to_bytes(BITS[storage] // 8, "big" if storage == 61 else "little", signed=True) for v in values
        )
    if storage in (80, 160):
        return b"".join((v + (1 << BITS[storage] - 1)).to_bytes(BITS[storage] // 8, "little") for v in values)
    group = 2 if storage == 212 else 3
    padded = [v % (1 << BITS[storage]) for v in values] + [0] * (-len(values) % group)
    out = b""
    for at in range(0, len(padded), group):
        a, b, *rest = padded[at : at + group]
        if storage == 212:
            out += bytes([a & 255, a >> 8 | b >> 8 << 4, b & 255])
        elif storage == 310:
            out += struct.pack("<HH", a << 1 | (rest[0] & 31) << 11, b << 1 | rest[0] >> 5 << 11)
        else:
            out += struct.pack("<I", a | b << 10 | rest[0] << 20)
    return out


@pytest.fixture
def round_trip(tmp_path):
    """Pack these files, prove that they come back, and give the open archive and the warnings."""

    def run(files):
        source = tmp_path / "source"
        for name, content in files.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_bytes(content.encode() if isinstance(content, str) else content)
        report = pack_quietly(source, tmp_path / "a.ecgz")
        assert ecgarc.verify(tmp_path / "a.ecgz", against=source).problems == []
        ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "out")
        assert tree(tmp_path / "out") == tree(source)
        return ecgarc.open(tmp_path / "a.ecgz"), report.warnings

    return run


@pytest.mark.parametrize("storage", BITS)
@pytest.mark.parametrize(("leads", "n"), [(1, 1), (1, 17_002), (2, 17_003), (5, 101)])
def test_every_format_over_its_whole_range(round_trip, storage, leads, n):
    lowest = -(1 << BITS[storage] - 1)
    values = np.random.default_rng(storage).integers(lowest, -lowest, (n, leads))
    values[n // 2 : n // 2 + 3], values[0] = lowest, -lowest - 1
    header = f"r {leads} 250 {n}\n" + f"r.dat {storage}+5\n" * leads
    archive, warnings = round_trip(
        {"r.hea": header, "r.dat": b"front" + stored(values.ravel().tolist(), storage)}
    )
    assert warnings == []
    np.testing.assert_array_equal(
        archive["r"].read(physical=False), np.where(values == lowest, ecgarc.MISSING, values)
    )
    np.testing.assert_array_equal(archive["r"].read(), np.where(values == lowest, np.nan, values / 200))


def test_differences_are_summed_from_the_first_value_in_any_window(round_trip):
    steps = np.random.default_rng(0).integers(-128, 128, (40_000, 2))
    header = "r 2 250 40000\nr.dat 8 200 12 0 700\nr.dat 8 200 12 0 -9\n"
    archive, _ = round_trip({"r.hea": header, "r.dat": steps.astype("i1").tobytes()})
    expected = steps.cumsum(axis=0) + np.array([700, -9])
    np.testing.assert_array_equal(archive["r"].read(30_000, 30_100, physical=False), expected[30_000:30_100])


@pytest.mark.parametrize(("storage", "spare"), [(310, 0x00010001), (311, 0xC0000000)])
def test_spare_bits_come_back_and_change_no_sample(round_trip, storage, spare):
    values = np.random.default_rng(0).integers(-500, 500, 60_000)
    words = np.frombuffer(stored(values.tolist(), storage), "<u4").copy()
    words[15_000::7] |= spare
    archive, _ = round_trip({"r.hea": f"r 1 250 60000\nr.dat {storage}\n", "r.dat": words.tobytes()})
    np.testing.assert_array_equal(archive["r"].read(physical=False)[:, 0], values)


def test_rates_skew_and_two_files(round_trip):
    header = (
        "r 3 100 4\na.dat 16x2 1 16 0 0 0 0 fast\na.dat 16:1 1 16 0 0 0 0 late\nb.dat 80 1 8 0 0 0 0 other\n"
    )
    frames = [10, 11, 1, 12, 13, 2, 14, 15, 3, 16, 17, 4]
    archive, _ = round_trip({"r.hea": header, "a.dat": stored(frames, 16), "b.dat": stored([5, 6, 7, 8], 80)})
    record = archive["r"]
    assert [(lead.fs, lead.n_samples) for lead in record.leads] == [(200, 8), (100, 4), (100, 4)]
    assert record.read(1, 6, leads="fast").ravel().tolist() == [11, 12, 13, 14, 15]
    np.testing.assert_array_equal(record.read(leads=["other", "late"]), [[5, 2], [6, 3], [7, 4], [8, np.nan]])
    with pytest.raises(ecgarc.InputError, match="fast at 200 Hz, late at 100 Hz"):
        record.read()


def test_headers_that_share_a_file_each_read_it_their_own_way(round_trip):
    archive, _ = round_trip(
        {
            "one.hea": "one 1 250\nx.dat 16 1\n",
            "two.hea": "two 2 250\nx.dat 16 1\nx.dat 16 1\n",
            "part.hea": "part 1 250 2\nx.dat 16 2\n",
            "x.dat": stored([1, 2, 3, 4, 5], 16),
        }
    )
    assert {name: record.read().tolist() for name, record in archive.items()} == {
        "one": [[1], [2], [3], [4], [5]],
        "part": [[0.5], [1]],
        "two": [[1, 2], [3, 4]],
    }


def test_variable_layout_with_gaps_and_changing_gain(round_trip):
    archive, warnings = round_trip(
        {
            "m.hea": "m/4 3 100 7\nlayout 0\ns1 2\n~ 3\ns2 2\n",
            "layout.hea": "layout 3 100 0\n"
            + "".join(f"~ 0 1/mV 12 0 0 0 0 {name}\n" for name in ("II", "V", "III")),
            "s1.hea": "s1 2 100 2\ns1.dat 16 1/mV 12 0 0 0 0 V\ns1.dat 16 2/mV 12 0 0 0 0 II\n",
            "s1.dat": stored([1, 2, 3, 4], 16),
            "s2.hea": "s2 1 100 2\ns2.dat 16 0.004/uV 12 0 0 0 0 II\n",
            "s2.dat": stored([20, 24], 16),
        }
    )
    assert (list(archive), warnings) == (["m"], [])
    record, nan = archive["m"], np.nan
    np.testing.assert_array_equal(
        record.read().T, [[1, 2, nan, nan, nan, 5, 6], [1, 3, *[nan] * 5], [nan] * 7]
    )
    assert [lead.gain for lead in record.leads] == [None, 1, None]
    assert record.read(1, 4, leads="II", physical=False).ravel().tolist() == [
        4,
        ecgarc.MISSING,
        ecgarc.MISSING,
    ]
    with pytest.raises(ecgarc.InputError, match="changes its gain"):
        record.read(leads="II", physical=False)
    assert len(record.files) == 6


def test_intervals_across_a_gap_are_no_rr_intervals(round_trip, tmp_path):
    samples, peaks = ecg(20, leads=1, ectopic=0)
    files = tree(write_record(tmp_path / "parts", "s", samples))
    record = round_trip({**files, "m.hea": "m/3 1 360\ns 7200\n~ 36000\ns 7200\n"})[0]["m"]
    np.testing.assert_allclose(record.r_peaks, np.concatenate([peaks, peaks + 43_200]), atol=2)
    assert record.metrics["heart_rate"] == pytest.approx(72, abs=1)


@pytest.mark.parametrize(("storage", "subtype"), [(508, "PCM_S8"), (516, "PCM_16"), (524, "PCM_24")])
def test_flac_is_kept_and_read(round_trip, tmp_path, storage, subtype):
    lowest = -(1 << storage - 501)
    values = np.random.default_rng(0).integers(lowest + 1, -lowest, (150_000, 2))
    values[7, 1] = lowest
    soundfile.write(tmp_path / "r.flac", (values << 532 - storage).astype(np.int32), 96_000, subtype)
    files = {"r.hea": "r 2 250\n" + f"r.dat {storage}\n" * 2, "r.dat": (tmp_path / "r.flac").read_bytes()}
    record = round_trip(files)[0]["r"]
    values[7, 1] = ecgarc.MISSING
    np.testing.assert_array_equal(record.read(physical=False), values)
    np.testing.assert_array_equal(
        record.read(140_001, 140_009, leads=1, physical=False), values[140_001:140_009, 1:]
    )


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "no record line"),
        ("r two", "number of signals 'two' on line 1"),
        ("r 1 1,5\nr.dat 16", "sampling rate '1,5'"),
        ("r 2 250\nr.dat 16", "announces 2 signals and describes 1"),
        ("r 1 250\nr.dat 17", "format 17 is unknown"),
        ("r 1 250\nr.dat 16 200,5", "gain '200,5' on line 2"),
        ("r 1 250\nr.dat 16 200 12 1,024", "number '1,024' on line 2"),
        ("r 1 250\nr.dat 16 200 mV 11 1024 995 0 0 II", "'mV' on line 2 stands where a number"),
        ("r 1 250\nr.dat 16 1e999", "out of range"),
        ("r 1 250\nr.dat 16x99999999", "out of range|wider"),
        ("r 1 250\nr.dat 516", "no FLAC stream"),
        ("r 1 250 9\nr.dat 16+999", "holds no samples"),
        ("r 1 250\n../../etc/passwd 16", "isn't in the packed folder"),
        ("r/1 1 250\nr 5", "has segments itself"),
        ("r/1 1 250\nnowhere 5", "segment nowhere is missing"),
    ],
)
def test_a_broken_record_is_kept_and_the_others_go_on(round_trip, header, cause):
    archive, warnings = round_trip(
        {"r.hea": header, "r.dat": bytes(20), "s.hea": "s 1\ns.dat 16", "s.dat": bytes(4)}
    )
    assert list(archive) == ["s"]
    assert len(warnings) == 1
    assert re.match(f"r.hea is kept as a plain file: .*({cause})", warnings[0])


def test_a_record_may_have_no_signal_or_no_samples(round_trip):
    files = {
        "n.hea": "n 0 250 1000\n",
        "z.hea": "z 1 250 5\n~ 0\n",
        "e.hea": "e 1 250\ne.dat 16\n",
        "e.dat": b"",
    }
    archive, warnings = round_trip(files)
    assert ({name: record.read().shape for name, record in archive.items()}, warnings) == (
        {"e": (0, 1), "n": (1000, 0), "z": (5, 1)},
        [],
    )
    assert np.isnan(archive["z"].read()).all()
    assert [record.r_peaks.size for record in archive.values()] == [0, 0, 0]


PLAIN = "r 1 360 10 11:39:16.5 05/02/2020\nr.dat 16 2e2(5)/µV 12 0 1 2 0 Lead II\n# geändert\n"


@pytest.mark.parametrize(
    "spelling",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r").encode() + b"\x1a",
        PLAIN.replace("\n", " \r\n\r\n").replace(" 16 ", "\t16\t").encode(),
        PLAIN.replace("11:39:16.5 05/02/2020", "05-Feb-2020 11:39:16.500")
        .replace("360 10", "3.6e2/1(0) 10.0")
        .encode(),
    ],
)
def test_spellings_of_one_header(spelling):
    header = parse(spelling)
    signal = header.signals[0]
    assert (header.fs, header.length, header.comments) == (360, 10, ("geändert",))
    assert (header.date, header.time) == ("2020-02-05", str(datetime.time(11, 39, 16, 500_000)))
    assert (signal.gain, signal.baseline, signal.units, signal.bits, signal.name) == (
        200,
        5,
        "µV",
        12,
        "Lead II",
    )


def test_annotations_are_those_that_wfdb_wrote(round_trip, tmp_path):
    folder = write_record(tmp_path / "parts", "r", np.zeros((1, 10)))
    samples, fields = (
        np.array([3, 900, 900, 70_000]),
        {"subtype": [0, -3, 0, 1], "chan": [0, 1, 1, 0], "num": [0, 0, 5, 5]},
    )
    notes, arrays = ["(N", "", "odd", ""], {key: np.array(value) for key, value in fields.items()}
    wfdb.wrann("r", "atr", samples, ["+", "N", "V", "~"], aux_note=notes, write_dir=str(folder), **arrays)
    wfdb.wrann("r", "fine", np.array([7, 1441]), ["N", "N"], fs=720, write_dir=str(folder))
    record = round_trip({**tree(folder), "r.xws": "-r r\n"})[0]["r"]
    found = record.annotations("atr")
    assert (found.samples.tolist(), found.labels, found.notes) == (
        samples.tolist(),
        ["+", "N", "V", "~"],
        notes,
    )
    assert [found.subtypes.tolist(), found.channels.tolist(), found.numbers.tolist()] == list(fields.values())
    assert record.annotations("fine").samples.tolist() == [4, 721]
    assert record.annotations("fine").seconds.tolist() == [7 / 720, 1441 / 720]
    with pytest.raises(ecgarc.InputError, match="'atr', 'fine'"):
        record.annotations()
    with pytest.raises(ecgarc.NotFoundError, match="no annotation set 'xws'"):
        record.annotations("xws")
