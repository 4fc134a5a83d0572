"""Arrays in one call, and recordings while they are made."""

import datetime
import io
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import wfdb

import ecgarc
from tests.synthetic import ecg

SAMPLES, PEAKS = ecg(60, seed=5, ectopic=0)
TABLE = SAMPLES.T
LEADS = {"fs": 360, "leads": ["II", "V5"], "gain": 200}


@pytest.mark.parametrize(
    "values",
    [
        TABLE / 200,
        (TABLE / 200).astype(np.float32),
        (TABLE - 6) / 1716,
        TABLE * 1000.0,
        TABLE.astype(np.int16),
        TABLE[:, 0],
    ],
)
def test_an_array_on_a_grid_is_kept_exactly(tmp_path, values):
    report = ecgarc.write(tmp_path / "r.ecgz", values, fs=360)
    with ecgarc.open(tmp_path / "r.ecgz") as archive:
        np.testing.assert_array_equal(archive["r"].read().astype(values.dtype).reshape(values.shape), values)
    assert 8 * report.archive_bytes / values.size < 5


def test_an_array_unpacks_to_a_record_that_wfdb_reads(tmp_path):
    values, start = TABLE / 200, datetime.datetime(2024, 2, 29, 8, 30)
    values[100:200, 1] = np.nan
    ecgarc.write(
        tmp_path / "a.ecgz", values, fs=360, leads=["II", "V5"], name="w/r", comments="note", start=start
    )
    assert ecgarc.verify(tmp_path / "a.ecgz")
    ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "out")
    theirs = wfdb.rdrecord(str(tmp_path / "out/w/r"))
    np.testing.assert_array_equal(theirs.p_signal, values)
    assert (theirs.sig_name, theirs.comments, theirs.base_datetime) == (["II", "V5"], ["note"], start)
    assert ecgarc.pack(tmp_path / "out", tmp_path / "again.ecgz").warnings == []


def test_a_dataframe_keeps_its_columns(packed, sample, tmp_path):
    frame = ecgarc.open(packed(sample)[0])["synth"].to_dataframe()
    ecgarc.write(tmp_path / "r.ecgz", frame, fs=360)
    assert ecgarc.open(tmp_path / "r.ecgz")["r"].to_dataframe().equals(frame)


def test_floats_on_no_grid_need_a_resolution(tmp_path):
    values = np.random.default_rng(0).standard_normal((1000, 1))
    with pytest.raises(ecgarc.InputError, match="resolution="):
        ecgarc.write(tmp_path / "r.ecgz", values, fs=360)
    assert not list(tmp_path.iterdir())
    ecgarc.write(tmp_path / "r.ecgz", values, fs=360, resolution=0.001)
    np.testing.assert_array_equal(ecgarc.open(tmp_path / "r.ecgz")["r"].read(), np.rint(values * 1000) / 1000)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (SAMPLES, {}, "Transpose"),
        (TABLE, {"leads": ["II"]}, r"\(samples, 1\)"),
        (TABLE, {"units": ["mV"] * 3}, "3 entries for 2 leads"),
        (TABLE, {"fs": 0}, "sampling rate"),
        (TABLE, {"name": "../x"}, "can't name a record"),
        (TABLE, {"leads": ["a\nb", "c"]}, "printable"),
        (TABLE, {"gain": 0}, "other than 0"),
        (TABLE, {"gain": 2, "resolution": 1}, "either"),
        (TABLE.astype(np.int64) << 32, {}, "doesn't fit 32 bits"),
        (TABLE + np.inf, {"resolution": 1}, "infinite"),
        (TABLE.astype(str), {}, "must be numbers"),
    ],
)
def test_a_wrong_array_is_refused(tmp_path, values, options, message):
    with pytest.raises(ecgarc.InputError, match=message):
        ecgarc.write(tmp_path / "r.ecgz", values, **{"fs": 360, **options})


def test_arrays_are_appended_under_new_names(tmp_path):
    path = tmp_path / "a.ecgz"
    for name in ("one", "two"):
        ecgarc.write(path, TABLE, **LEADS, name=name, append=True, max_error="10uV")
    with pytest.raises(ecgarc.InputError, match="already has two"):
        ecgarc.write(path, TABLE, **LEADS, name="two", append=True)
    assert ecgarc.verify(path).lossy_records == 2
    assert np.abs(ecgarc.open(path)["two"].read(physical=False) - TABLE).max() == 2


def test_a_live_recording_reads_as_it_grows_and_is_finished_by_close(tmp_path):
    path = tmp_path / "live.ecgz"
    with ecgarc.Writer(path, **LEADS, block_seconds=1) as writer:
        assert ecgarc.open(path)["live"].n_samples == 0
        writer.write(TABLE[:1000] / 200)
        assert ecgarc.open(path)["live"].n_samples == 720
        writer.flush()
        np.testing.assert_array_equal(ecgarc.open(path)["live"].read(physical=False), TABLE[:1000])
        np.testing.assert_allclose(ecgarc.open(path)["live"].r_peaks, PEAKS[:3], atol=2)
        assert ["unfinished" in problem.cause for problem in ecgarc.verify(path).problems] == [True]
        with pytest.raises(ecgarc.InputError, match="no grid"):
            writer.write(np.full((5, 2), 0.0001))
        for part in np.array_split(TABLE[1000:], 37):
            writer.write(part / 200)
    with pytest.raises(ecgarc.InputError, match="closed"):
        writer.write(TABLE)
    assert ecgarc.verify(path).problems == []
    np.testing.assert_allclose(ecgarc.open(path)["live"].r_peaks, PEAKS, atol=4)
    ecgarc.unpack(path, tmp_path / "out")
    np.testing.assert_array_equal(wfdb.rdrecord(str(tmp_path / "out/live")).p_signal, TABLE / 200)


def test_a_bound_holds_in_every_block_of_a_stream():
    stream = io.BytesIO()
    with ecgarc.Writer(stream, **LEADS, block_seconds=2, max_prdn=5) as writer:
        writer.write(TABLE)
    assert ecgarc.verify(stream).problems == []
    stream.seek(0)
    spans = list(ecgarc.read_stream(stream, physical=False))
    assert [span.start for span in spans] == list(range(0, 21_600, 720))
    for span in spans:
        source = TABLE[span.start : span.start + 720]
        prdn = np.linalg.norm(source - span.samples, axis=0) / np.linalg.norm(
            source - source.mean(axis=0), axis=0
        )
        assert 0.03 < prdn.min() <= prdn.max() <= 0.05


def test_a_reader_on_a_pipe_gets_each_block_before_the_next_is_written():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", 0) as sink:
        with ecgarc.Writer(sink, **LEADS, block_seconds=1) as writer:
            spans = ecgarc.read_stream(source)
            for start in range(0, 1800, 360):
                writer.write(TABLE[start : start + 360])
                span = next(spans)
                assert (span.record, span.leads, span.fs, span.start) == ("record", ("II", "V5"), 360, start)
                np.testing.assert_array_equal(span.samples, TABLE[start : start + 360] / 200)
        assert list(spans) == []


def test_a_reader_follows_a_growing_file(tmp_path):
    writer = ecgarc.Writer(tmp_path / "a.ecgz", **LEADS, block_seconds=10)
    writer.write(TABLE[:3600])
    with pytest.warns(ecgarc.Warning, match="ends unfinished"):
        assert len(list(ecgarc.read_stream(tmp_path / "a.ecgz", follow=True, timeout=0.1))) == 1
    finish = threading.Timer(0.2, lambda: (writer.write(TABLE[3600:]), writer.close()))
    finish.start()
    spans = [span.samples for span in ecgarc.read_stream(tmp_path / "a.ecgz", follow=True, physical=False)]
    finish.join()
    np.testing.assert_array_equal(np.concatenate(spans), TABLE)


def test_a_packed_database_streams_too(packed, database):
    with ecgarc.open(packed(database)[0]) as archive:
        reached = dict.fromkeys(archive, 0)
        for span in ecgarc.read_stream(packed(database)[0]):
            reached[span.record] += len(span.samples)
            np.testing.assert_array_equal(
                span.samples, archive[span.record].read(span.start, reached[span.record])
            )
        assert reached == {name: record.n_samples for name, record in archive.items()}


def test_all_that_was_flushed_survives_a_kill(tmp_path):
    np.save(tmp_path / "x.npy", TABLE)
    script = (
        "import ecgarc, numpy; w = ecgarc.Writer('a.ecgz', fs=360, leads=['II', 'V5']); x = numpy.load('x.npy');"
        "w.write(x[:12345]); w.flush(); w.write(x[12345:12400]); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        child.kill()
    with (tmp_path / "a.ecgz").open("ab") as file:
        file.write(b"\xec\x9aS half a frame")
    np.testing.assert_array_equal(ecgarc.open(tmp_path / "a.ecgz")["a"].read(physical=False), TABLE[:12_345])
    with pytest.warns(ecgarc.Warning, match="unfinished"):
        ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "out")
    assert (tmp_path / "out/a.dat").read_bytes() == TABLE[:12_345].astype("<i4").tobytes()


def test_a_name_that_wfdb_cannot_read_is_mended_or_announced(tmp_path):
    ecgarc.write(tmp_path / "Müller 10.30.ecgz", np.arange(50), fs=360)
    ecgarc.unpack(tmp_path / "Müller 10.30.ecgz", tmp_path / "out")
    assert wfdb.rdrecord(str(tmp_path / "out/M_ller_10_30")).sig_len == 50
    with pytest.warns(ecgarc.Warning, match="won't open in WFDB"):
        ecgarc.write(io.BytesIO(), np.arange(50), fs=360, name="rec.v2")


def test_a_writer_refuses_what_would_change_its_scale_or_shape():
    with ecgarc.Writer(io.BytesIO(), fs=360, leads=["II", "V5"], gain=200) as writer:
        writer.write([[ecgarc.MISSING] * 2])
        writer.write([[0.5, 1.0]])
        for samples, cause in [
            ([[1, 1]], "same type"),
            ([0.5, 1.0], "even one row"),
            ([[np.inf, 0]], "infinite"),
        ]:
            with pytest.raises(ecgarc.InputError, match=cause):
                writer.write(samples)
        assert writer.n_samples == 2
