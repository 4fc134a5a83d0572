import datetime
import io
import re
from pathlib import Path

import edfio
import numpy as np
import pytest

import ecgarc
from ecgarc.container import fields
from ecgarc.model import MISSING, Binding, Channel, RecordSpec
from ecgarc.sources import edf
from ecgarc.sources.edf import clock, layouts
from tests import synthetic
from tests.helpers import check_case, pack_quietly
from tests.realdata import need
from tests.sources.kit import Trips, check_folder

ECG, PEAKS = synthetic.ecg(10, seed=3)
TWO = {"ECG I": ECG[0], "ECG II": ECG[1]}
CASES = "bdf cut-last-record discontinuous inverted-range latin1-unit plus-annotations trailing-bytes unfinished-count"


def build(leads, records=10, *, texts=(), duration=1, kind="", width=2, stated=None, ranges=None):
    """`texts` has, for each annotation signal, its place and its bytes in each data record."""
    ranges = ranges or (-10.24, 10.235, -2048, 2047)
    signals = []
    for label, samples in leads.items():
        data = np.array(samples, "<i4").view(np.uint8).reshape(-1, 4)[:, :width].reshape(records, -1)
        signals.append(((label, "", "mV", *ranges, "", data.shape[1] // width, ""), data))
    for place, rows in texts:
        size = -(-(max(map(len, rows)) + 1) // width) * width
        data = np.array([list(row.ljust(size, b"\0")) for row in rows], np.uint8)
        signals.insert(
            place, (("EDF Annotations", "", "", -1, 1, -32768, 32767, "", size // width, ""), data)
        )
    head = ["P1 F 02-MAY-1951 Patient_Name", "Startdate 04-MAR-2021 X Nurse_Name X", "04.03.21", "23.59.59"]
    head += [256 * (len(signals) + 1), kind, records if stated is None else stated, duration, len(signals)]
    text = "".join(f"{x:<{n}}" for x, n in zip(head, (80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    for column, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        text += "".join(f"{signal[column]:<{size}}" for signal, _ in signals)
    body = np.hstack([data for _, data in signals]).tobytes() if signals else b""
    return (b"0       " if width == 2 else b"\xffBIOSEMI") + text.encode() + body


def stamps(times, spelling="+{}"):
    return [spelling.format(time).encode() + b"\x14\x14" for time in times]


def gapped(leads, times):
    return build(leads, texts=[(len(leads), stamps(times))], kind="EDF+D")


@pytest.fixture
def trip(tmp_path):
    with Trips(tmp_path, "r.edf") as trips:
        yield trips


@pytest.mark.parametrize("case", CASES.split())
def test_case(cli, case, tmp_path):
    check_case(cli, need(f"cases/edf/{case}"), tmp_path)


def test_a_lead_with_no_label_is_named_by_its_position_among_the_leads(trip):
    record, _ = trip(build({"II": ECG[0], "": ECG[1]}, texts=[(0, stamps(range(10)))], kind="EDF+C"))
    assert [lead.name for lead in record.leads] == ["II", "signal 1"]


@pytest.mark.parametrize("name", ["test_edf_stim_channel.edf", "test_edfann.edf"])
def test_real_files_read_as_edfio_reads_them(trip, name):
    path = need(f"data/edf/{name}")
    (record, said), oracle = trip(path.read_bytes()), edfio.read_edf(path, lazy_load_data=False)
    assert not said
    assert record.start_time == oracle.starttime
    for n, (lead, signal) in enumerate(zip(record.leads, oracle.signals, strict=True)):
        assert (lead.name, lead.units, lead.fs) == (signal.label, "uV", signal.sampling_frequency)
        assert lead.is_ecg == signal.label.startswith("ECG")
        np.testing.assert_array_equal(record.read(leads=n, physical=False)[:, 0], signal.digital)
        np.testing.assert_allclose(record.read(leads=n)[:, 0], signal.data, rtol=1e-12, atol=1e-12)
    if not oracle.signals:
        found = record.annotations()
        expected = [(onset, duration or 0, text) for onset, duration, text in oracle.annotations]
        assert sorted(zip(found.seconds, found.durations, found.labels, strict=True)) == expected


def test_record_100_packs_as_small_as_from_wfdb(trip, tmp_path):
    source = tmp_path / "wfdb"
    source.mkdir()
    for name in ("100.hea", "100.dat"):
        (source / name).write_bytes(need(f"data/mitdb/{name}").read_bytes())
    pack_quietly(source, tmp_path / "w.ecgz")
    with ecgarc.open(tmp_path / "w.ecgz") as archive:
        samples = archive["100"].read(0, 1805 * 360, physical=False).T
    trip(build(dict(zip(TWO, samples, strict=True)), 1805, texts=[(2, stamps(range(1805)))]))
    assert trip.size < 1.01 * (tmp_path / "w.ecgz").stat().st_size


def test_each_lead_has_its_rate_and_the_record_has_the_ecgs(trip):
    record, said = trip(build({"Snore": np.arange(10000) % 99, **TWO, "SpO2": range(10)}))
    assert (record.fs, record.n_samples, said) == (360, 3600, "")
    assert [(x.fs, x.gain, x.is_ecg) for x in record.leads[::3]] == [(1000, 200, False), (1, 200, False)]
    np.testing.assert_array_equal(record.read(500, 900, leads=[1, 2]), ECG.T[500:900] / 200)
    np.testing.assert_allclose(record.r_peaks, PEAKS, atol=5)


def test_annotations_and_the_start(trip):
    first, second = stamps(np.arange(10) + 1.25), [b""] * 10
    first[2] += b"starts\x14\0+3.75\x152\x14one\x14tw\xc3\xb6\x14"
    second[4] = b"-0.75\x14caf\xe9\nnoir\x14"
    record, said = trip(build(TWO, texts=[(1, first), (3, second)], kind="EDF+C"))
    found = record.annotations()
    assert (said, [lead.name for lead in record.leads]) == ("", list(TWO))
    assert found.labels == ["starts", "one", "twö", "café\nnoir"]
    assert (found.samples.tolist(), found.durations.tolist()) == ([720, 900, 900, -720], [0, 2, 2, 0])
    assert (record.start_date, record.start_time) == (
        datetime.date(2021, 3, 5),
        datetime.time(0, 0, 0, 250000),
    )


@pytest.mark.parametrize("spelling", ["+{}", "+{:g}", "+{:.7f}", "+{:012.3f}"])
def test_keeping_time_costs_next_to_nothing(trip, spelling):
    trip(build(TWO, 1200, duration=0.1))
    plain = trip.size
    times = [text.replace(b".0\x14", b"\x14") for text in stamps(np.arange(1200) * 0.1, spelling)]
    record, said = trip(build(TWO, 1200, duration=0.1, texts=[(2, times)], kind="EDF+C"))
    assert (said, record.annotation_names) == ("", [])
    assert trip.size < plain + 120


@pytest.mark.parametrize(("gap", "samples"), [(3, 1080), (0.5, 180), (0.0126, 5), (86400.7, 31104252)])
def test_gaps_are_right_to_the_sample(trip, gap, samples):
    record, said = trip(gapped(TWO, [0, 1, 2, 3, *(np.arange(4, 10) + gap)]))
    assert (said, record.fs, record.n_samples) == ("", 360, 3600 + samples)
    np.testing.assert_array_equal(record.read(1439, 1441, physical=False), [ECG[:, 1439], [MISSING] * 2])
    np.testing.assert_array_equal(record.read(1439 + samples, physical=False)[1:], ECG.T[1440:])
    np.testing.assert_allclose(record.r_peaks[-3:], PEAKS[-3:] + samples, atol=5)


@pytest.mark.parametrize(
    ("content", "warning", "n_samples"),
    [
        (gapped({**TWO, "SpO2": range(10)}, [0, *(np.arange(9) + 2.75)]), "up to 0.25 s", 4320),
        (gapped(TWO, [0, *(np.arange(9) + 0.5)]), "up to 0.5 s", 3600),
        (gapped(TWO, [0, "x", *range(2, 10)]), "1 data records have no time stamp", 3600),
        (build(TWO, kind="EDF+D"), "10 data records have no time stamp", 3600),
        (build(TWO, texts=[(2, stamps(range(0, 20, 2)))], kind="EDF+C"), "time stamps jump", 3600),
        (build(TWO, stated=4), "states 4 data records but holds 10", 3600),
        (build(TWO)[:-1], "9 whole ones", 3240),
        (build(TWO)[:800], "0 whole ones", 0),
        (build(TWO, ranges=(0, 1, 5, 5)), "no calibration for 'ECG I'", 3600),
        (build(TWO)[:700], "ends inside its header", None),
        (build(TWO, duration=0), "--fs", None),
        (gapped(TWO, [*range(9), 10**20]), "too long", None),
        (b"Patient_Name" * 50, "no EDF or BDF header", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_announced(trip, content, warning, n_samples):
    record, said = trip(content)
    assert said.startswith("r.edf ")
    assert warning in said
    assert (record and len(record.read(leads=0))) == n_samples


def test_files_with_nothing_to_read(trip):
    assert trip(build({})) == (None, "")
    assert trip(b"another format", "scan.rec") == (None, "")


def test_the_rate_of_records_that_last_no_time_is_given(trip):
    record, _ = trip(build(TWO, duration=0), fs=250)
    assert (record.fs, record.n_samples) == (250, 3600)


@pytest.mark.parametrize("records", [1, 2])
def test_data_records_larger_than_a_span(trip, records):
    fast = np.resize(ECG[0], records * 1_080_000)
    texts = [(1, stamps([0, 3000][:records]))]
    record, said = trip(build({"EMG": fast, "Resp": fast[::4]}, records, duration=3000, texts=texts))
    assert (said, record.fs, record.n_samples) == ("", 360, fast.size)
    np.testing.assert_array_equal(record.read(1_000_001, leads=0, physical=False)[:, 0], fast[1_000_001:])
    np.testing.assert_array_equal(record.read(leads=1, physical=False)[:, 0], fast[::4])


def test_text_that_outweighs_the_samples(trip):
    texts = [(0, [stamp + b"\0+0\x14" + b"x" * 600 + b"\x14" for stamp in stamps(range(10))])]
    record, _ = trip(build({"SpO2": range(10)}, texts=texts))
    assert record.read(2, 5, physical=False).tolist() == [[2], [3], [4]]
    assert len(record.annotations()) == 10


@pytest.mark.parametrize("width", [2, 3])
def test_a_lossy_copy_is_a_valid_file(trip, width):
    clipped, status = ECG[0].clip(-60, 150), np.arange(3600) % 7
    texts = [stamp + b"\0+1\x14note\x14" for stamp in stamps(range(10))]
    content = build(
        {"ECG": clipped, "Status": status}, texts=[(2, texts)], width=width, ranges=(-1, 1, -60, 150)
    )
    content = content.replace(b"EDF Ann", b"BDF Ann" if width == 3 else b"EDF Ann")
    record, _ = trip(content, max_error="4adu")
    copy = (edfio.read_edf if width == 2 else edfio.read_bdf)(trip.unpacked)
    assert [lead.is_lossy for lead in record.leads] == [True, False]
    assert 0 < np.abs(copy.signals[0].digital - clipped).max() <= 4
    assert -60 <= copy.signals[0].digital.min() <= copy.signals[0].digital.max() <= 150
    np.testing.assert_array_equal(copy.signals[1].digital, status)
    assert [each.text for each in copy.annotations] == ["note"] * 10


def test_samples_beyond_the_stated_range(trip):
    samples = np.append(ECG[0, 2:], [-(2**23), 2**23 - 1])
    record, _ = trip(build({"ECG": samples}, width=3), "r.bdf")
    np.testing.assert_array_equal(record.read(physical=False)[:, 0], samples)


def mutated(rng, data):
    data = bytearray(data)
    for at in rng.integers(0, len(data), rng.integers(1, 4)):
        data[at] = rng.choice(list(b"0123456789 -+.e\0\x14\x15\xff"))
    return bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)


def test_mutated_files_come_back(tmp_path, seed=0, count=100):
    rng = np.random.default_rng(seed)
    texts = [stamp + b"\0+1\x152\x14a\x14" for stamp in stamps([0, 1, 2.5])]
    content = build({"ECG": ECG[0, :180], "Resp": range(6)}, 3, texts=[(2, texts)], kind="EDF+D")
    # The numbers of the header and the text of the data records are what is parsed.
    places = np.r_[
        168:256, 544:664, 904:928, [n for n in range(1024, len(content)) if (n - 1024) % 142 > 123]
    ]
    (tmp_path / "in").mkdir()
    for number in range(count):
        data = np.frombuffer(content, np.uint8).copy()
        changed = np.frombuffer(mutated(rng, data[places].tobytes()), np.uint8)
        data[places[: changed.size]] = changed
        (tmp_path / "in" / f"{number}.edf").write_bytes(data[: places[changed.size - 1] + 1].tobytes())
    assert check_folder(tmp_path) > count / 2


def test_malformed_layouts_are_refused_or_render(seed=0, count=1500):
    rng = np.random.default_rng(seed)
    time = clock.Clock(b"+0.5", [(0, b"+0"), (2, b"+7.25")], floating=bool(seed % 2))
    params = layouts.PARAMS.build(layouts.Params(2, 2, [(0, 12), (2, 4)], time))
    channels, outcomes = [Channel(3, -9, 9), Channel(1, -9, 9)], set()
    record = RecordSpec("r", "edf", 1e9, (), (), ())
    for _ in range(count):
        changed = bytearray(params)
        at = rng.integers(len(params))
        changed[at : at + 1] = fields.UInt.build(int(rng.integers(2 ** rng.integers(1, 63))))
        binding = Binding(0, "", bytes(changed), 2, 0, 400)
        samples, residue = [np.full(n, MISSING, np.int32) for n in (24, 8)], rng.bytes(rng.choice([0, 5, 64]))
        for attempt in range(3):
            try:
                if attempt == 0:
                    assert len(layouts.RecordsBody(binding, channels).render(samples, 0, residue)) >= 64
                elif attempt == 1:
                    assert (
                        len(layouts.RecordsView(binding, channels).read(io.BytesIO(bytes(300)), 1, 7)[0])
                        == 18
                    )
                else:
                    edf.FORMAT.annotations(record, mutated(rng, b"+0\x14\x14\0+123456789012\x152\x14a\x14\0"))
                outcomes.add((attempt, True))
            except ecgarc.CorruptArchiveError:
                outcomes.add((attempt, False))
    assert len(outcomes) == 6


def test_the_specifications_stamps():
    spec = (Path(__file__).parents[2] / "spec/sources/edf.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\+\S+)` \| `(\S+)` \| (\d+) \| (.*) \| `(\S+)` \|$", spec, re.MULTILINE)
    assert len(rows) == 4
    for step, start, count, others, stamp in rows:
        widths = map(int, re.findall(r"\d+", others))
        time = clock.Clock(step.encode(), [(0, start.encode())], *widths, floating="floating" in others)
        assert time.stamps(int(count), int(count) + 1) == [stamp.encode()]


def test_a_lost_span_is_salvaged_as_a_valid_file(cli, tmp_path):
    samples, times = np.tile(ECG[0], 100), np.arange(1000) + 0.5 * (np.arange(1000) >= 333)
    texts = [stamp + b"\0+%d\x14beat\x14" % n for n, stamp in enumerate(stamps(times, "+{:g}"))]
    content = build({"EMG": samples}, 1000, texts=[(1, texts)], kind="EDF+D")
    (tmp_path / "r.edf").write_bytes(content)
    assert cli("pack", "r.edf", "-o", "a.ecgz").status == cli("unpack", "a.ecgz", "-o", "sound").status == 0
    assert (tmp_path / "sound/r.edf").read_bytes() == content
    damaged = bytearray((tmp_path / "a.ecgz").read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "a.ecgz").write_bytes(damaged)
    assert cli("unpack", "a.ecgz", "-o", "out", "--salvage").status == 3
    copy = (tmp_path / "out/r.edf").read_bytes()
    digital = edfio.read_edf(copy).signals[0].digital
    assert set(digital[digital != samples]) == {-2048}
    assert (digital == samples).mean() > 0.5
    assert re.findall(rb"\+([\d.]+)\x14\x14", copy) == [b"%g" % time for time in times]
