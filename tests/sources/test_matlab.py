import datetime
import io
import struct
import zlib

import numpy as np
import pytest
import scipy.io

import ecgarc
from ecgarc.model import Binding, Channel
from ecgarc.sources.arrays import layouts
from ecgarc.sources.matlab.deflated import DeflatedView, Inflater
from tests import synthetic
from tests.realdata import need
from tests.sources.kit import Trips, check_folder

STEPS = synthetic.ecg(10, seed=5)[0].astype(np.int16)
MV = STEPS / 200
KINDS = {"v4": {"format": "4"}, "v5": {}, "compressed": {"do_compression": True}}
INFO = (
    b"Source: record synth  Start: [09:10:11.500 04/03/2021]\r\n"
    b"val has 2 rows (signals) and 3600 columns (samples/signal)\r\nDuration:     0:10\r\n"
    b"Sampling frequency: 360 Hz  Sampling interval: 0.002777777778 sec\r\nRow\tSignal\tGain\tBase\tUnits\r\n"
    b"1\tlead II\t200\t24\tmV\r\n2\tABP\t12.5\t-100\tmmHg\r\n"
)
OVERRULED = "In r.mat, its own rate of 360 Hz is used, and not the 100 Hz of --fs."


def saved(variables, kind="v5"):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, **KINDS[kind])
    # The text of a level 5 header holds the time of writing.
    return file.getvalue() if kind == "v4" else b"MATLAB 5.0 MAT-file".ljust(116) + file.getvalue()[116:]


@pytest.fixture
def trip(tmp_path):
    with Trips(tmp_path, "r.mat") as trips:
        yield trips


@pytest.mark.parametrize("name", ["A1981.mat", "data_00014.mat", "data_00126.mat"])
def test_real_files_read_as_scipy_reads_them(trip, name):
    path = need(f"data/mat/{name}")
    oracle = scipy.io.loadmat(path, simplify_cells=True)
    record, said = trip(path.read_bytes(), fs=500, max_prdn=2)
    np.testing.assert_array_equal(
        record.read().squeeze(), oracle["ECG"]["data"].T if "ECG" in oracle else oracle["ecg"]
    )
    assert "stays lossless" in said
    assert 8 < len(record.r_peaks) < 45
    assert "--fs" in trip(path.read_bytes())[1]


@pytest.mark.parametrize("kind", KINDS)
def test_val_with_its_info(trip, kind):
    val = STEPS.copy()
    val[0, 50:60] = -32768
    record, said = trip(saved({"val": val}, kind), beside=[("r.info", INFO)], fs=100)
    assert (said, record.fs, record.files) == (OVERRULED, 360, ["r.mat", "r.info"])
    assert [(x.name, x.units, x.is_ecg) for x in record.leads] == [
        ("lead II", "mV", True),
        ("ABP", "mmHg", False),
    ]
    assert (record.start_date, record.start_time) == (
        datetime.date(2021, 3, 4),
        datetime.time(9, 10, 11, 500000),
    )
    np.testing.assert_array_equal(
        record.read(), (np.where(val == -32768, np.nan, val).T - [24, -100]) / [200, 12.5]
    )


MICRO = INFO.decode().replace("mV", "µV")
INFO_SPELLINGS = {
    "utf-16": MICRO.encode("utf-16"),
    "code page": MICRO.encode("cp1252"),
    "a stray byte": MICRO.encode().replace(b"synth", b"M\xfcller"),
    "carriage returns": MICRO.replace("\n", "").encode(),
    "another column": MICRO.replace("\r", "\tchecked\r").encode(),
}


@pytest.mark.parametrize("name", INFO_SPELLINGS)
def test_an_info_as_editors_save_it(trip, name):
    record, said = trip(saved({"val": STEPS}), beside=[("r.info", INFO_SPELLINGS[name])], fs=100)
    assert (said, record.fs) == (OVERRULED, 360)
    assert [(lead.units, lead.gain) for lead in record.leads] == [("µV", 200), ("mmHg", 12.5)]


@pytest.mark.parametrize("rate", [b"128,5 Hz", b"0 Hz", b""])
def test_an_info_with_no_readable_rate_is_not_passed_over(trip, rate):
    record, said = trip(saved({"val": STEPS}), beside=[("r.info", INFO.replace(b"360 Hz", rate))], fs=360)
    assert record is None
    assert "Sampling frequency" in said


def test_an_info_that_disagrees_is_not_believed(trip):
    assert "has no line" in trip(saved({"val": STEPS}), beside=[("r.info", INFO[:40])], fs=360)[1]
    assert "doesn't describe" in trip(saved({"val": STEPS[:1]}), beside=[("r.info", INFO)])[1]
    assert "--fs" in trip(saved({"val": STEPS}), beside=[("r.info", b"notes")])[1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("values", [STEPS, STEPS.T, MV, MV.T, np.sin(MV)], ids=range(5))
def test_a_plain_matrix(trip, values, kind):
    record, said = trip(saved({"x": values, "Fs": 360.0, "units": "mV", "leads": ["I  ", "aVR"]}, kind))
    assert (said, record.fs) == ("", 360)
    assert [(lead.name, lead.units) for lead in record.leads] == [("I", "mV"), ("aVR", "mV")]
    np.testing.assert_array_equal(record.read(), values.T if len(values) == 2 else values)


@pytest.mark.parametrize("kind", ["v5", "compressed"])
def test_a_struct(trip, kind):
    header = {"patient": "Patient_Name", "sampling_rate": 360, "labels": np.array(["V1", "Resp µ"], object)}
    ecg = {"empty": [], "header": header, "peaks": np.arange(40) * 90, "data": MV, "t": np.arange(3600) / 360}
    record, said = trip(saved({"fs": 25, "ECG": ecg, "z": MV + 1j}, kind), units="uV")
    assert (said, record.fs) == ("", 360)
    assert [(x.name, x.units, x.is_ecg) for x in record.leads] == [
        ("V1", "uV", True),
        ("Resp µ", "uV", False),
    ]
    np.testing.assert_array_equal(record.read(physical=False), STEPS.T)


def test_products_in_a_compressed_variable_are_read_to_the_last_bit(trip):
    record, _ = trip(saved({"ecg": STEPS * 0.005}, "compressed"), fs=360)
    np.testing.assert_array_equal(record.read(), STEPS.T * 0.005)


def test_variables_of_one_length_are_leads_and_others_are_announced(trip):
    record, said = trip(saved({"II": STEPS[0], "short": MV[0, :999], "resp": MV[1], "fs": 360}))
    assert [(lead.name, lead.is_ecg) for lead in record.leads] == [("II", True), ("resp", False)]
    np.testing.assert_array_equal(record.read().T, [STEPS[0], MV[1]])
    assert "aren't leads of its record: 'short'." in said


def test_leads_with_no_name_are_numbered_from_0(trip):
    def names(beside=(), **variables):
        return [lead.name for lead in trip(saved(variables), beside=beside, fs=360)[0].leads]

    assert names(val=STEPS) == ["signal 0", "signal 1"]
    assert names(val=STEPS, leads=["II", "  "]) == ["II", "signal 1"]
    assert names(val=STEPS, beside=[("r.info", INFO.replace(b"ABP", b""))]) == ["lead II", "signal 1"]
    assert names(eeg=STEPS) == ["eeg 0", "eeg 1"]
    assert names(a=STEPS, b=STEPS[0]) == ["a 0", "a 1", "b"]


def test_rates(trip):
    assert trip(saved({"data": MV, "isi": 2, "isi_units": "ms"}))[0].fs == 500
    several = saved({"data": MV, "fs": 360, "srate": 250})
    assert "several sampling rates" in trip(several)[1]
    assert trip(several, fs=250)[0].fs == 250


def test_big_endian_files(trip):
    data = STEPS.T.astype(">i2").tobytes()
    matrix = struct.pack(">8I2H4s2I", 6, 8, 6, 0, 5, 8, 2, 3600, 3, 1, b"val", 3, len(data)) + data
    level_5 = b"MATLAB".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(matrix)) + matrix
    for content in (level_5, struct.pack(">5I4s", 1030, 2, 3600, 0, 4, b"val") + data):
        np.testing.assert_array_equal(
            trip(content, fs=360)[0].read().T, scipy.io.loadmat(io.BytesIO(content))["val"]
        )


@pytest.mark.parametrize("values", [STEPS, MV.T], ids=["interleaved", "lead after lead"])
def test_a_lossy_copy_is_a_valid_file(trip, values):
    record, _ = trip(saved({"ecg": values, "fs": 360, "note": "kept"}), max_error="3adu")
    copy = scipy.io.loadmat(io.BytesIO(trip.unpacked))
    assert copy["note"] == ["kept"]
    np.testing.assert_array_equal(record.read(), copy["ecg"].T if len(values) == 2 else copy["ecg"])
    assert 0 < np.abs(record.read(physical=False) - STEPS.T).max() <= 3


def test_other_files_stay_plain(trip):
    for variables in (
        {},
        {"R_peak": np.arange(99) * 300},
        {"cells": np.array([MV, "a"], object)},
        {"w": np.eye(50)},
    ):
        assert trip(saved(variables), fs=360) == (None, "")
    assert trip(b"") == trip(b"newmtl material\n" * 20) == trip(bytes(200)) == (None, "")
    assert "-v7" in trip(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(500))[1]
    for kind in KINDS:
        assert "damaged" in trip(saved({"val": STEPS}, kind)[:-9], fs=360)[1]


def test_a_long_stream_is_not_read_from_its_start_again():
    data = np.random.default_rng(0).integers(0, 16, 2_000_000, np.uint8).tobytes()
    stream = zlib.compress(data, 1)
    inflater = Inflater(3, len(stream))
    assert inflater.read(io.BytesIO(b"abc" + stream), 1_999_000, 5000) == data[1_999_000:]
    assert (
        inflater.read(io.BytesIO(bytes(500_003) + stream[500_000:]), 1_500_000, 300_000)
        == data[1_500_000:1_800_000]
    )


def test_mutated_files_come_back(tmp_path, seed=0, count=150):
    rng = np.random.default_rng(seed)
    flat = {"fs": 360, "val": STEPS[:, 140:180], "units": "mV"}
    nested = {"s": {**flat, "labels": np.array(["a", "b"], object), "ecg": MV[0, 140:180]}}
    (tmp_path / "in").mkdir()
    for number in range(count):
        data = bytearray(saved(flat, "v4") if number % 3 == 0 else saved(nested))
        info = bytearray(INFO)
        for at in rng.integers(120 * bool(number % 3), len(data), rng.integers(1, 4)):
            data[at] = rng.choice([0, 1, 2, 4, 9, 14, 15, 127, 255, rng.integers(256)])
            info[at % len(info)] = rng.choice(list(b"09e-\t\xff"))
        if number % 3 == 2:
            stream = zlib.compress(data[128:])
            data[128:] = struct.pack("<2I", 15, len(stream)) + stream
        (tmp_path / "in" / f"{number}.mat").write_bytes(data)
        (tmp_path / "in" / f"{number}.info").write_bytes(info)
    assert check_folder(tmp_path) > count / 4


def test_damaged_kept_bytes_are_refused_or_read(seed=0, count=300):
    rng = np.random.default_rng(seed)
    stream, refused = zlib.compress(STEPS.tobytes()), 0
    for _ in range(count):
        data = bytearray(stream[: rng.integers(len(stream) // 2, 2 * len(stream))])
        data[rng.integers(len(data))] ^= int(rng.integers(2))
        params = layouts.Params("<i2", skip=int(rng.choice([0, 0, 1, 2**62])), stride=3600)
        view = DeflatedView(Binding(0, "", layouts.PARAMS.build(params), 2, 0, len(stream)), [Channel()] * 2)
        try:
            assert np.shape(view.read(io.BytesIO(data), 10, 3600)) == (2, 3590)
        except ecgarc.CorruptArchiveError:
            refused += 1
    assert count / 2 < refused < count
