import io
import pickle

import numpy as np
import pytest

import ecgarc
from ecgarc.container import fields
from ecgarc.model import MISSING, Binding, Channel
from ecgarc.sources.arrays import layouts, matrix
from ecgarc.sources.grid import Formula
from spec.reference.container import Archive
from tests import synthetic
from tests.sources.kit import Trips, check_folder

STEPS, PEAKS = synthetic.ecg(10, leads=3, seed=4)
MV = STEPS.T / 200
RNG = np.random.default_rng(0)
OFF_GRID = MV + RNG.normal(0, 1e-3, MV.shape)


def saved(array, version=None):
    file = io.BytesIO()
    np.lib.format.write_array(file, array, version)
    return file.getvalue()


@pytest.fixture
def trip(tmp_path):
    with Trips(tmp_path, "r.npy") as trips:
        yield trips


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("values", [STEPS.T.astype(">i2"), MV], ids=["integers", "floats"])
def test_either_orientation_goes_through_the_codec(trip, values, transposed, order):
    record, said = trip(saved(np.array(values.T if transposed else values, order=order)), fs=360, units="mV")
    assert (said, record.fs) == ("", 360)
    assert [(lead.name, lead.units) for lead in record.leads] == [(f"signal {n}", "mV") for n in range(3)]
    np.testing.assert_array_equal(record.read(), values)
    np.testing.assert_array_equal(record.read(7, 99, physical=False), STEPS.T[7:99])
    np.testing.assert_allclose(record.r_peaks, PEAKS, atol=5)
    assert trip.size < 0.7 * STEPS.size + 2500


@pytest.mark.parametrize("kind", sorted(layouts.TYPES))
def test_every_type_with_its_extremes(trip, kind):
    values = (STEPS[0] // 4 + 40).clip(0, 127).astype(kind)
    limits = np.finfo(kind) if "f" in kind else np.iinfo(kind)
    for ends in ([1, 2], [limits.min, limits.max]):
        values[-2:] = ends
        record, _ = trip(saved(values, (2, 0)), fs=360)
        np.testing.assert_array_equal(record.read()[:, 0], values.astype(np.float64))


@pytest.mark.parametrize("kind", ["<f4", ">f8"])
def test_zeros_and_nans_keep_their_spelling_and_spoil_no_lossy_copy(trip, kind):
    values = MV.astype(kind)
    values[values == 0] = -0.0
    values[100:200, 0], values[300, 1] = -np.nan, np.nan
    record, _ = trip(saved(values), fs=360)
    assert [lead.gain for lead in record.leads] == [200] * 3
    np.testing.assert_array_equal(record.read().astype(kind), values)
    record, _ = trip(saved(values), fs=360, units="mV", max_error="25uV")
    copy = np.load(io.BytesIO(trip.unpacked))
    np.testing.assert_array_equal(record.read().astype(kind), copy)
    np.testing.assert_allclose(copy, values, atol=0.025001, rtol=0)
    assert (copy[values == 0] != 0).any()


@pytest.mark.parametrize("values", [OFF_GRID, OFF_GRID.astype(np.float32), np.asfortranarray(OFF_GRID)])
def test_floats_on_no_grid_are_exact_and_stay_lossless(trip, values):
    record, said = trip(saved(values), fs=360, max_prdn=5)
    assert "r.npy stays lossless" in said
    np.testing.assert_array_equal(record.read(50, 3000, leads=[2, 0]), values[50:3000, [2, 0]])
    np.testing.assert_allclose(record.r_peaks, PEAKS, atol=5)
    with pytest.raises(ecgarc.Error, match="no grid"):
        record.read(physical=False)


PRODUCTS = {
    "a step": STEPS.T * 0.005,
    "a baseline": (STEPS.T - 1024) * 0.00488,
    "microvolts": np.asfortranarray(STEPS.T * 4.88 / 1000),
    "float32": STEPS.T.astype(np.float32) * 0.005,
    "beside a quotient": np.c_[STEPS[0] / 200, STEPS[1:].T * 0.005],
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_products_go_through_the_codec(trip, tmp_path, name):
    values = PRODUCTS[name]
    record, _ = trip(saved(values), fs=360)
    assert trip.size < 0.7 * STEPS.size + 2500
    assert Archive((tmp_path / "0/a.ecgz").read_bytes()).files["r.npy"] == saved(values)
    ecgarc.write(tmp_path / "written.ecgz", values, fs=360)
    with ecgarc.open(tmp_path / "written.ecgz") as written:
        for each in (record, written["written"]):
            np.testing.assert_array_equal(np.diff(each.read(physical=False), axis=0), np.diff(STEPS).T)
            np.testing.assert_array_equal(each.read().astype(values.dtype), values)
    assert trip(saved(values), fs=360, max_error="3adu")[0].is_lossy
    assert 0 < np.abs(np.load(io.BytesIO(trip.unpacked)) - values).max() < 0.0151


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_flat_lead_and_a_marker_keep_no_array_from_the_codec(trip, kind):
    steps = np.c_[STEPS[0], np.full(3600, 1023), np.where(np.arange(3600) % 360, 35, 70)]
    for step in (0.005, 0.00488, 1 / 1716):
        record, _ = trip(saved(steps.astype(kind) * step), fs=360, max_prdn=5)
        assert record.leads[0].is_lossy


@pytest.mark.parametrize(("last", "gain"), [(0.001, 1000), (np.pi, 1), (np.inf, 1)])
def test_a_value_late_in_a_long_file_can_change_the_grid(trip, monkeypatch, last, gain):
    monkeypatch.setattr(matrix, "_SAMPLES_AT_ONCE", 500)
    values = np.r_[np.full(600, 3.0), MV[:, 0], last]
    record, _ = trip(saved(values), fs=360)
    assert record.leads[0].gain == gain
    np.testing.assert_array_equal(record.read()[:, 0], values)


def test_a_column_of_times_stays_exact(trip):
    values = np.c_[np.arange(3600) / 360, MV]
    record, _ = trip(saved(values), fs=360, max_prdn=5)
    assert [lead.is_lossy for lead in record.leads] == [False, True, True, True]


def test_a_signal_needs_its_rate(trip, cli, tmp_path):
    record, said = trip(saved(MV))
    assert record is None
    assert "--fs" in said
    result = cli("pack", tmp_path / "0/in/r.npy", "-o", "b.ecgz")
    assert result.status == 2
    assert "--fs" in result.err


def test_noise_is_a_record_only_with_a_rate_and_never_lossy(trip):
    content = saved(RNG.integers(0, 999, (500, 4)))
    assert trip(content) == (None, "")
    record, said = trip(content, fs=360, max_prdn=5)
    assert not record.is_lossy
    assert "don't vary like a signal" in said


def test_other_arrays_stay_plain_files(trip, monkeypatch):
    others = [np.array([{}] * 99), np.arange(500) // 100, np.arange(500) * 287, MV.reshape(2, -1, 3), MV[:5]]
    others += [MV + 1j, MV > 0, np.zeros(99, "i2,f4"), np.array(1.5), np.zeros((99, 0)), np.zeros((300, 300))]
    contents = [*map(saved, others), b"", b"\x93NUMPY\1\0"]
    monkeypatch.delattr(pickle, "load")
    for content in contents:
        assert trip(content, fs=360) == (None, "")
    assert "shorter" in trip(saved(MV)[:-1], fs=360)[1]


def test_mutated_files_come_back(tmp_path, seed=0, count=150):
    rng = np.random.default_rng(seed)
    (tmp_path / "in").mkdir()
    for number in range(count):
        data = bytearray(
            saved(STEPS[:2, 100:200].astype(rng.choice(sorted(layouts.TYPES)), order="CF"[number % 2]))
        )
        data[rng.integers(128)] = rng.choice(list(b"<>iuf12480,("))
        for at in rng.integers(128, len(data) - 2, rng.integers(4)):
            data[at : at + 2] = rng.choice(
                [b"\xff\x7f", b"\xf1\x7f", b"\x81\xff", b"\x7d\x7d", rng.bytes(1) + b"\x80"]
            )
        (tmp_path / "in" / f"{number}.npy").write_bytes(data)
    assert check_folder(tmp_path, fs=100) > count / 4


def test_malformed_layouts_are_refused_or_render(seed=0, count=2000):
    rng = np.random.default_rng(seed)
    sound = [
        layouts.Params("<f4", formulas=[Formula(0.3, 0.5), Formula(factor=0.005)]),
        layouts.Params(">u2", True, stride=9),
    ]
    samples, outcomes = [np.array([MISSING, 0, 2**31 - 1], np.int32)] * 2, set()
    for number in range(count):
        params = bytearray(layouts.PARAMS.build(sound[number % 2]))
        at = rng.integers(len(params))
        params[at : at + 1] = fields.UInt.build(int(rng.integers(2 ** rng.choice([2, 7, 62]))))
        layout = Binding(0, "", bytes(params), 2, 0, 100), [Channel()] * 2
        try:
            if number % 4 < 2:
                assert (
                    len(layouts.ArrayBody(*layout).render(samples, 0, rng.bytes(rng.choice([0, 24])))) % 6
                    == 0
                )
            else:
                assert layouts.ArrayView(*layout).read(io.BytesIO(rng.bytes(90)), 1, 7)[1].shape == (6,)
            outcomes.add((number % 4, True))
        except ecgarc.CorruptArchiveError:
            outcomes.add((number % 4, False))
    assert len(outcomes) == 8
