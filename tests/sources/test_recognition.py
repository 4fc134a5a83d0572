"""Files that invite a wrong guess: each is read rightly, or the message names the cause."""

import io

import numpy as np
import pandas as pd
import pytest

import ecgarc
from ecgarc.sources.arrays import matrix
from ecgarc.sources.text import scan
from tests import corpus
from tests.helpers import pack_quietly
from tests.sources.kit import Trips
from tests.sources.test_matlab import saved as mat
from tests.sources.test_npy import saved as npy
from tests.sources.test_text import MV, STEPS, N, saved, table

LABELS = np.arange(N) // 500 * 7
BARE = "{a},{b}\n"


@pytest.fixture
def trip(tmp_path):
    with Trips(tmp_path, "r.csv") as trips:
        yield trips


@pytest.fixture
def named(tmp_path):
    def pack(name, content):
        (tmp_path / name).write_bytes(content)
        return " ".join(pack_quietly(tmp_path / name, tmp_path / f"{name}.ecgz").warnings)

    return pack


def columns(values, title=""):
    names = ",".join("abcd"[: values.shape[1]])
    return f"fs=360\n{title}{names}\n{saved(values, fmt='%d', delimiter=',')}".encode()


BESIDE_LABELS = np.c_[STEPS[:, 0], LABELS]
LABELLED = {
    "r.csv": columns(BESIDE_LABELS),
    "one unit.csv": columns(BESIDE_LABELS, "Unit: uV\n"),
    "r.npy": npy(BESIDE_LABELS.astype(float)),
    "one unit.mat": mat({"ecg": BESIDE_LABELS, "units": "uV"}),
}


@pytest.mark.parametrize("name", LABELLED)
def test_labels_of_any_name_stay_exact(trip, name):
    record, said = trip(LABELLED[name], name, fs=360, units="uV", max_error="9uV")
    assert [(x.units, x.is_ecg, x.is_lossy) for x in record.leads] == [
        ("uV", True, True),
        (None, False, False),
    ]
    np.testing.assert_array_equal(record.read()[:, 1], LABELS)
    assert not said


def test_an_unplugged_lead_keeps_its_unit_in_silence(trip):
    values = np.c_[STEPS[:, 0], np.zeros(N), np.arange(N) % 3, np.arange(N) % 3]
    content = columns(values).replace(b"a,b,c,d", b"I,II,III,V1 (uV)")
    record, said = trip(content, units="uV", max_error="9uV")
    assert ([x.units for x in record.leads], said) == (["uV"] * 4, "")
    assert [x.is_ecg for x in record.leads] == [True, False, False, True]


def test_a_lead_that_starts_flat_is_a_lead(trip, monkeypatch):
    monkeypatch.setattr(scan, "_BATCH_CELLS", 200)
    monkeypatch.setattr(matrix, "_SAMPLES_AT_ONCE", 1000)
    values = np.c_[STEPS[:, 0], STEPS[:, 1] * (np.arange(N) > 600)]
    for name, content in {"r.csv": columns(values), "r.npy": npy(values)}.items():
        assert [x.is_ecg for x in trip(content, name, fs=360)[0].leads] == [True, True]


@pytest.mark.parametrize(
    ("title", "fs"),
    [
        *((f"Sampling rate: {x} Hz", 1000) for x in ("1 000", "1'000", "1\u202f000", "1,000.0", "1.000,0")),
        ("Sampling rate: 1.000 kHz", 1000),
        ("Sampling rate: 360.000 Hz", 360),
        ("fs,250,250", 250),
        ("fs=360\nSample rate: 360.0 Hz", 360),
    ],
)
def test_a_rate_with_one_reading(trip, title, fs):
    record, said = trip(table(BARE, f"{title}\nII,V5\n").encode())
    assert (record.fs, said) == (fs, "")


@pytest.mark.parametrize(
    ("title", "other", "fs"),
    [
        ("Sampling rate: 1,024 Hz", 1.024, 1024),
        ("Abtastrate: 1.000 Hz", 1, 1000),
        ("Accelerometer sample rate: 25 Hz\nECG sample rate: 360 Hz", 25, 360),
        ("Original fs=1000; fs=360", 1000, 360),
    ],
)
def test_a_rate_in_doubt_is_settled_by_the_flag_or_the_times(trip, named, title, other, fs):
    content = table(BARE, f"{title}\nII,V5\n").encode()
    with pytest.raises(ecgarc.Error, match=f"{other} or {fs} Hz.*--fs"):
        named("r.csv", content)
    timed = table(header=f"{title}\ntime,II,V5\n", fs=fs).encode()
    for record, said in (trip(content, fs=fs), trip(timed)):
        assert (record.fs, said) == (fs, "")
    assert "but 77 Hz is used" in trip(content, fs=77)[1]


@pytest.mark.parametrize("other", [{"resp": {"fs": 25}}, {"b": {"x": np.sin(np.arange(200) / 9), "fs": 25}}])
def test_the_rate_of_another_struct_is_not_borrowed(trip, other):
    content = mat({"ecg": MV, **other})
    assert "give it with --fs" in trip(content, "r.mat")[1]
    assert trip(content, "r.mat", fs=360)[0].fs == 360
    assert trip(mat({"ecg": MV, "header": {"fs": 360}, **other}), "r.mat")[0].fs == 360


@pytest.mark.parametrize("source", ["wfdb", "edf", "matlab", "text"])
def test_a_file_that_overrules_the_flag_says_so(source, tmp_path):
    folder = corpus.lay_out(corpus.SOURCES[source](), tmp_path / "in")
    said = pack_quietly(folder, tmp_path / "a.ecgz", fs=77).warnings
    with ecgarc.open(tmp_path / "a.ecgz") as archive:
        own = {name: record.fs for name, record in archive.items() if record.leads and record.fs != 77}
    assert own
    for name, fs in own.items():
        assert said.count(f"In {name}, its own rate of {fs:g} Hz is used, and not the 77 Hz of --fs.") == 1


@pytest.mark.parametrize(
    "form",
    ["{t},II,{a}\n{t},V5,{b}\n", "{t:.3f},0,{a}\n{t:.3f},1,{b}\n", "{t:.2f},II,{a}\n{t:.2f},V5,{b}\n"],
)
def test_a_long_table_is_not_one_fast_lead(trip, form):
    record, said = trip(table(form, "time,lead,mV\n").encode())
    assert record is None
    assert "its leads take turns in its rows" in said


def stamped(start, form, zone="Europe/Berlin"):
    stamps = pd.date_range(start, periods=N, freq="4ms", tz="UTC").tz_convert(zone)
    rows = (
        f"{format(stamp, form) if form else stamp},{a}\n" for stamp, a in zip(stamps, MV[:, 0], strict=True)
    )
    return ("time,II\n" + "".join(rows)).encode()


SPRING, AUTUMN = "2024-03-31 00:59:58", "2024-10-27 00:59:58"


@pytest.mark.parametrize(
    "spelling",
    [
        (SPRING, ""),
        (AUTUMN, "%FT%T.%f%z"),
        ("2024-11-03 05:59:58", "%m/%d/%Y %I:%M:%S.%f %p GMT%z", "America/New_York"),
        ("2024-10-05 15:29:58", "", "Australia/Lord_Howe"),
        *((f"2024-03-01 {hour}:59:58", "%m/%d/%Y %I:%M:%S.%f %p", "UTC") for hour in (0, 11, 12, 23)),
        ("2024-03-31 23:59:58", "%T.%f %d-%m-%Y", "UTC"),
    ],
)
def test_offsets_and_half_days_leave_no_gap(trip, spelling):
    record, said = trip(stamped(*spelling))
    assert (record.fs, record.n_samples, said) == (250, N, "")


def test_a_start_in_the_afternoon(trip):
    record, _ = trip(stamped("2024-03-01 13:30:00", "%F %I:%M:%S.%f %p", "UTC"))
    assert str(record.start_time) == "13:30:00"


def test_a_clock_that_is_set_is_named_as_the_cause(trip):
    assert "may be the start of summer time" in trip(stamped(SPRING, "%F %T.%f"))[1]
    assert "goes back 12 hours" in trip(stamped("2024-03-01 12:59:58", "%I:%M:%S.%f", "UTC"))[1]
    assert "goes back an hour" in trip(stamped(AUTUMN, "%F %T.%f"))[1]
    assert trip(stamped(AUTUMN, "%F %T.%f"), fs=250)[0].n_samples == N


BIOPAC = "a.acq\n2 msec/sample\n2 channels\nECG\nmV\nPulse\nVolts\n"
LAB_CHART = (
    "Interval=\t0.002 s\nChannelTitle=\tECG\tPulse\nRange=\t10.000 mV\t10.000 V\nUnitName=\tmV\tV\n"
    "TopValue=\t2.5\t2.5\n"
)
TIMED, UNTIMED = "{t:g}\t{a}\t{b}\n", "{a}\t{b}\n"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (f"{BIOPAC}sec\tCH1\tCH2\t\n\t{N}\t{N}\t\n", TIMED),
        (f"{BIOPAC}CH1\tCH2\n{N}\t{N}\n", UNTIMED),
        (f"{BIOPAC}CH1\tCH2\n", UNTIMED),
        (LAB_CHART, TIMED),
        (LAB_CHART, UNTIMED),
    ],
)
def test_the_header_of_an_export_gives_no_samples(trip, header, form):
    record, said = trip(table(form, header, fs=500).encode())
    assert (record.fs, said) == (500, "")
    assert [(x.name, x.units) for x in record.leads] == [("ECG", "mV"), ("Pulse", "V")]
    np.testing.assert_array_equal(record.read(), MV)


def test_a_named_file_that_gives_no_record_says_why(named):
    zipped = io.BytesIO()
    np.savez(zipped, ecg=MV)
    assert "r.npz is kept as a plain file" in named("r.npz", zipped.getvalue())
    assert "its shape is (4, 360, 2)" in named("cube.npy", npy(MV.reshape(4, -1, 2)))
    assert "plain integers or floats" in named("complex.npy", npy(MV + 1j))
    assert "--fs" in named("noise.npy", npy(np.random.default_rng(0).normal(size=500)))
    assert "holds no signal" in named("cube.mat", mat({"ecg": MV.reshape(4, -1, 2)}))
    assert named("labels.npy", npy(LABELS)) == named("notes.md", b"notes") == ""


def test_counts_beside_a_gain_are_not_millivolts(trip):
    def read(values, **calibration):
        record, said = trip(mat({"ecg": values, "fs": 360, "units": "mV", **calibration}), "r.mat")
        return record.leads[0].units, "isn't applied" in said

    assert read(STEPS, gain=[200, 200]) == read(STEPS + 1024.0, baseline=1024) == (None, True)
    assert read(MV, gain=200) == read(STEPS, gain=1, baseline=0) == ("mV", False)
