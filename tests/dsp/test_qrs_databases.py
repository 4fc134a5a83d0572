"""The detectors' scores on real recordings."""

import functools

import numpy as np
import pytest
import wfdb

from ecgarc.dsp import qrs
from tests.benchmarks import detectors
from tests.realdata import need


@pytest.fixture
def mitdb():
    need("data/mitdb")
    return detectors.mitdb()


def assert_reaches(result, percent):
    assert min(result.sensitivity, result.predictivity) >= percent


def test_scoring_is_one_to_one():
    assert detectors.match(np.array([100, 200, 300]), np.array([95, 104, 260, 301]), 10).tolist() == [4, 1]


@pytest.mark.parametrize(
    ("detector", "percent"), [("multilead", 99.9), ("pan-tompkins", 99.7), ("martinez", 99.4)]
)
def test_all_of_mitdb(mitdb, detector, percent):
    result = detectors.score(mitdb, functools.partial(qrs.detect_in_rows, detector=detector))
    assert result.found + result.missed == 109_494
    assert_reaches(result, percent)
    assert result.rr_error_ms < 6


@pytest.mark.parametrize("stress", ["inverted", "at 100 Hz", "first lead alone"])
def test_held_out_records_under_stress(mitdb, stress):
    assert_reaches(detectors.score(mitdb[1::2], detectors.STRESSES[stress]), 99.85)


def test_beats_at_the_ends_of_short_records(mitdb):
    # A QRS on a cut is in both pieces or in neither.
    assert_reaches(detectors.score(mitdb[1::4], detectors.STRESSES["in pieces of 10 s"]), 99.75)


@pytest.mark.parametrize("detector", qrs.DETECTORS)
def test_ludb(detector):
    need("data/ludb")
    assert_reaches(
        detectors.score(detectors.ludb(), functools.partial(qrs.detect_in_rows, detector=detector)), 100
    )


def test_standard_and_frank_leads_give_the_same_beats():
    need("data/ptbdb")
    for record in map(detectors.read, detectors.headers("ptbdb")):
        # One record ends inside a QRS.
        standard, frank = (
            qrs.detect_in_rows(leads[:, :-300], 1000) for leads in np.split(record.samples, [12])
        )
        assert standard.size == frank.size > 50
        assert np.std(standard - frank) < 3


def test_a_record_of_another_database():
    record = wfdb.rdrecord(str(need("data/wfdb-samples") / "03700181"), channels=[0], smooth_frames=False)
    intervals = np.diff(qrs.detect_in_rows(record.e_p_signal[0], 500)) / 500
    assert 60 / intervals.mean() == pytest.approx(122.6, abs=0.5)
    assert 0.3 < intervals.min() < intervals.max() < 0.7
