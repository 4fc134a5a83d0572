import numpy as np
import pytest
import wfdb

import ecgarc
from ecgarc.archive import convert
from tests import realdata


@pytest.fixture
def record(packed, sample):
    with ecgarc.open(packed(sample)[0]) as archive:
        yield archive["synth"]


@pytest.mark.parametrize("at_once", [1000, convert.SAMPLES_AT_ONCE])
def test_beats_are_the_windows_around_the_peaks(record, monkeypatch, at_once):
    monkeypatch.setattr(convert, "SAMPLES_AT_ONCE", at_once)
    padded = np.pad(record.read(), ((360, 720), (0, 0)), constant_values=np.nan)
    beats = record.beats(1, 2)
    np.testing.assert_array_equal(beats, [padded[peak : peak + 1080] for peak in record.r_peaks])
    assert np.isnan(beats[0, 0]).all()
    assert np.isnan(beats[-1, -1]).all()


def test_digital_beats_mark_what_lies_outside(record):
    beats = record.beats(1, 0.1, leads="V5", physical=False)
    assert (beats.shape, beats.dtype) == ((record.r_peaks.size, 396, 1), np.int32)
    assert beats[0, 0, 0] == ecgarc.MISSING
    np.testing.assert_array_equal(beats[:, 360, 0], record.read(physical=False)[record.r_peaks, 1])


@pytest.mark.parametrize("window", [(0, 0), (-1, 0.5), (np.nan, 1), ("1", None), (1e12, 1)])
def test_beats_refuse_a_senseless_window(record, window):
    with pytest.raises(ecgarc.InputError):
        record.beats(*window)


def test_a_dataframe_is_indexed_by_seconds(record):
    frame = record.to_dataframe(360, 720, leads=["V5", 0])
    assert list(frame.columns) == ["V5", "II"]
    assert (frame.index.name, frame.index[0], frame.index[180]) == ("time", 1.0, 1.5)
    np.testing.assert_array_equal(frame, record.read(360, 720)[:, ::-1])
    assert record.to_dataframe(physical=False).dtypes.tolist() == [np.int32] * 2


def test_to_wfdb_agrees_with_the_wfdb_package(record, sample):
    ours, theirs = record.to_wfdb(100, 900), wfdb.rdrecord(sample / "synth", 100, 900)
    np.testing.assert_array_equal(ours.p_signal, theirs.p_signal)
    for key in (
        "record_name",
        "fs",
        "sig_len",
        "n_sig",
        "sig_name",
        "units",
        "adc_gain",
        "baseline",
        "comments",
    ):
        assert getattr(ours, key) == getattr(theirs, key)
    np.testing.assert_array_equal(ours.adc(), record.read(100, 900, physical=False))


def test_to_wfdb_says_that_a_copy_is_lossy(packed, sample):
    with ecgarc.open(packed(sample, max_prdn=5)[0]) as archive:
        assert archive["synth"].to_wfdb().comments[-1] == "ecgarc: lossy copy (PRDN <= 5%)"


def test_to_wfdb_keeps_several_rates(packed):
    source = realdata.need("data/wfdb-samples/03700181.hea")
    theirs = wfdb.rdrecord(source.with_suffix(""), 10, 500, smooth_frames=False)
    with ecgarc.open(packed(source)[0]) as archive:
        ours = archive["03700181"].to_wfdb(10, 500)
    assert (ours.fs, ours.samps_per_frame, ours.base_time) == (125, theirs.samps_per_frame, theirs.base_time)
    for own, other in zip(ours.e_p_signal, theirs.e_p_signal, strict=True):
        np.testing.assert_array_equal(own, other)


def test_annotations_can_be_written_by_the_wfdb_package(record, sample, tmp_path):
    record.annotations().to_wfdb().wrann(write_dir=str(tmp_path))
    ours, theirs = wfdb.rdann(str(tmp_path / "record"), "atr"), wfdb.rdann(str(sample / "synth"), "atr")
    assert (ours.sample.tolist(), ours.symbol) == (theirs.sample.tolist(), theirs.symbol)


def test_free_text_becomes_a_wfdb_comment():
    zeros = np.zeros(2, np.int64)
    marks = ecgarc.Annotations(
        np.array([5, 9]),
        np.array([0.5, 0.9]),
        ["N", "Apnoea"],
        ["", ""],
        np.array([0, 12.5]),
        zeros,
        zeros,
        zeros,
    ).to_wfdb()
    assert (marks.symbol, marks.aux_note) == (["N", '"'], ["", "Apnoea (duration: 12.5 s)"])
