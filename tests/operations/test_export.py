import csv
import datetime
import io
import subprocess
import sys
import tracemalloc
import warnings

import edfio
import h5py
import numpy as np
import pandas
import pytest
import wfdb

import ecgarc
from ecgarc.archive import convert
from ecgarc.operations import excerpt
from tests import realdata
from tests.helpers import pack_quietly, tree, write_record
from tests.synthetic import ecg

SUFFIXES = ["csv", "edf", "bdf", "hea", "npy", "h5"]
NOISE = np.random.default_rng(0).integers(-2000, 2000, (2, 1000))


def read_back(path):
    """Each lead's physical values, by the format's usual reader."""
    if path.suffix == ".csv":
        return list(pandas.read_csv(path, index_col=0).to_numpy(float).T)
    if path.suffix == ".npy":
        return list(np.load(path).T)
    if path.suffix == ".hea":
        return wfdb.rdrecord(path.with_suffix(""), smooth_frames=False).e_p_signal
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return [lead for name in file if name.startswith("signal") for lead in file[name][:].T]
    reader = edfio.read_edf if path.suffix == ".edf" else edfio.read_bdf
    return [signal.data for signal in reader(path.read_bytes()).signals]


@pytest.fixture
def export(tmp_path):
    """Pack the folder `source`, and export its only record. Give the file and the warnings."""

    def run(suffix, **options):
        if not (tmp_path / "a.ecgz").exists():
            pack_quietly(tmp_path / "source", tmp_path / "a.ecgz")
        with ecgarc.open(tmp_path / "a.ecgz") as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore", ecgarc.Warning)
            (name,) = archive
            report = ecgarc.export(archive, name, tmp_path / f"out.{suffix}", **options)
        return tmp_path / f"out.{suffix}", " ".join(report.warnings)

    return run


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_window_has_the_same_values_in_every_format(cli, packed, sample, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(convert, "SAMPLES_AT_ONCE", 1500)
    window = ("--from", "0:10", "--to", "20.5", "--leads", "V5,0")
    result = cli("export", packed(sample)[0], "synth", "-o", f"x.{suffix}", *window, "--json")
    assert (result.status, result.err) == (0, "")
    assert [result.json[key] for key in ("start", "stop", "leads", "loss")] == [10, 20.5, ["V5", "II"], None]
    assert sorted(result.json["files"]) == list(tree(tmp_path))
    expected = wfdb.rdrecord(sample / "synth", 3600, 7380).p_signal.T[::-1]
    np.testing.assert_allclose(read_back(tmp_path / f"x.{suffix}"), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("gain", "baseline"), [(1206, 7), (-200, 1024), (0.25, -0.5), (10, 100_000)])
def test_odd_calibrations_lose_nothing(export, source, suffix, gain, baseline):
    stored = NOISE + int(baseline)
    write_record(source, "r", stored, fs=250, gain=gain, baseline=baseline, bits=32)
    path, told = export(suffix)
    assert not told
    np.testing.assert_allclose(read_back(path), (stored - baseline) / gain, rtol=0, atol=1e-6 / abs(gain))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("bits", [24, 32])
def test_wide_samples_are_kept_or_the_rounding_is_told(export, source, suffix, bits):
    stored = NOISE << bits - 12 | 1
    write_record(source, "r", stored, fs=250, gain=1000, bits=32)
    path, told = export(suffix)
    error = np.abs(read_back(path) - stored / 1000).max(axis=1)
    if bits > {"edf": 16, "bdf": 24}.get(suffix, 32):
        assert f"loses precision: it rounds ECG0 by up to {error[0]:.3g} mV" in told
        assert error.max() < np.ptp(stored) / 1000 / 2**16
    else:
        assert not told
        assert error.max() < 1e-8


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_missing_samples(export, source, suffix, monkeypatch):
    monkeypatch.setattr(convert, "SAMPLES_AT_ONCE", 500)
    stored = np.vstack([NOISE, np.full(1000, -32768)])
    stored[0, 200:300] = -32768
    write_record(source, "r", stored, fs=250)
    path, told = export(suffix)
    fill = 0 if suffix.endswith("df") else np.nan
    np.testing.assert_allclose(read_back(path), np.where(stored == -32768, fill, stored / 200), atol=1e-9)
    assert ("zeros for 100 in ECG0, 1,000 in ECG2" in told) == (fill == 0)
    if suffix == "edf":
        marks = [(0, 4, "Missing samples in ECG2"), (0.8, 0.4, "Missing samples in ECG0")]
        assert list(edfio.read_edf(path.read_bytes()).annotations) == marks


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_gains_that_change_between_segments(export, source, suffix):
    write_record(source, "a", NOISE[:1], fs=250, gain=200)
    write_record(source, "b", NOISE[1:], fs=250, gain=300, baseline=5)
    (source / "r.hea").write_text("r/2 1 250 2000\na 1000\nb 1000\n")
    path, told = export(suffix)
    assert not told
    np.testing.assert_allclose(read_back(path), [[*NOISE[0] / 200, *(NOISE[1] - 5) / 300]], atol=1e-9)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_floats_on_no_grid(export, source, tmp_path, suffix):
    values = np.random.default_rng(1).standard_normal((1000, 2))
    np.save(source / "r.npy", values)
    pack_quietly(source, tmp_path / "a.ecgz", fs=250, units="mV")
    path, told = export(suffix)
    tolerance = {"edf": 1e-4, "bdf": 1e-6, "hea": 1e-8}.get(suffix, 1e-15)
    np.testing.assert_allclose(read_back(path), values.T, rtol=0, atol=tolerance)
    assert ("loses precision" in told) == (tolerance > 1e-15)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_several_rates(export, source, suffix):
    (source / "r.hea").write_text("r 2 100 500\nr.dat 16x3 200 16 0 0 0 0 II\nr.dat 16 200 16 0 0 0 0 Resp\n")
    frames = NOISE.reshape(500, 4)
    (source / "r.dat").write_bytes(frames.astype("<i2").tobytes())
    if suffix in ("csv", "npy"):
        with pytest.raises(ecgarc.InputError, match="II at 300 Hz, Resp at 100 Hz"):
            export(suffix)
        assert len(read_back(export(suffix, leads="II")[0])[0]) == 1500
        return
    slow, fast = sorted(read_back(export(suffix, start=1)[0]), key=len)
    np.testing.assert_allclose(fast, frames[100:, :3].ravel() / 200, atol=1e-9)
    np.testing.assert_allclose(slow, frames[100:, 3] / 200, atol=1e-9)


def test_csv_as_a_spreadsheet_sees_it(export, source):
    stored = [[1, -32768], [200, 0], [3, 4], [5, 6]]
    write_record(source, "r", stored, fs=250, names=["II", "=1+1", 'a,"b"', "x;@y"], units="µV")
    wfdb.wrann("r", "atr", np.array([1]), ["+"], aux_note=["(AFIB"], write_dir=str(source))
    assert list(csv.reader(io.StringIO(export("csv", notes=True)[0].read_text()))) == [
        ["time (s)", "II (uV)", "'=1+1 (uV)", 'a,"b" (uV)', "x;'@y (uV)", "notes"],
        ["0.000", "0.005", "1.000", "0.015", "0.025", ""],
        ["0.004", "", "0.000", "0.020", "0.030", "'+ (AFIB"],
    ]


@pytest.mark.parametrize(
    ("fs", "length", "stored", "told"),
    [
        (128.5, 514, 514, ""),
        (250, 997, 997, ""),
        (360, 1000, 1080, "0.2222 s of zeros"),
        (360, 1, 360, "zeros"),
    ],
)
def test_edf_data_records(export, source, fs, length, stored, told):
    write_record(source, "r", NOISE[:, :length], fs=fs)
    path, said = export("edf")
    edf = edfio.read_edf(path.read_bytes())
    assert edf.signals[0].sampling_frequency == pytest.approx(fs, rel=1e-12)
    np.testing.assert_allclose(
        edf.signals[0].data, np.pad(NOISE[0, :length] / 200, (0, stored - length)), atol=1e-9
    )
    assert told in said
    assert bool(said) == bool(told) == ([mark.text for mark in edf.annotations] == ["Padding"])


def test_the_start_moves_with_the_window(export, source):
    write_record(source, "r", NOISE, fs=250)
    header = source / "r.hea"
    header.write_text(header.read_text().replace("250 1000", "250 1000 23:59:59 31/12/1999"))
    wfdb.wrann("r", "atr", np.array([100, 500]), ["N", "V"], write_dir=str(source))
    moment = datetime.datetime(2000, 1, 1, 0, 0, 0, 200_000)
    edf = edfio.read_edf(export("edf", start=1.2)[0].read_bytes())
    assert (edf.startdate, edf.starttime) == (moment.date(), moment.time())
    assert list(edf.annotations) == [(pytest.approx(0.8), None, "V")]
    assert wfdb.rdheader(export("hea", start=1.2)[0].with_suffix("")).base_datetime == moment


def test_wfdb_annotations_keep_every_field(export, source):
    write_record(source, "r", np.tile(NOISE, 80))
    fields = {"subtype": [0, -3, 0], "chan": [1, 1, 0], "num": [0, 4, 4]}
    arrays = {key: np.array(values) for key, values in fields.items()}
    times, notes = np.array([400, 400, 80_000]), ["(AFIB", "", "odd"]
    wfdb.wrann("r", "qrs", times, list("+NV"), aux_note=notes, write_dir=str(source), **arrays)
    marks = wfdb.rdann(str(export("hea", start=1)[0].with_suffix("")), "qrs")
    assert (marks.sample.tolist(), marks.symbol, marks.aux_note) == ([40, 40, 79_640], list("+NV"), notes)
    assert {key: getattr(marks, key).tolist() for key in fields} == fields
    with h5py.File(export("h5", start=1)[0]) as file:
        assert file["annotations/qrs/notes"].asstr()[:].tolist() == notes
        assert file["signal"].attrs["leads"].tolist() == ["ECG0", "ECG1"]


def test_edf_annotations_survive_edf_and_wfdb(export, source):
    crowd = [edfio.EdfAnnotation(3, None, f"Événement {n:03d}") for n in range(100)]
    signal = edfio.EdfSignal(
        NOISE[0] / 3, 100, label="ECG", physical_dimension="uV", physical_range=(-800, 800)
    )
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(0.5, 2, "Apnoea"), *crowd]).write(source / "r.edf")
    path, told = export("edf", start=1)
    marks = [(0, 1.5, "Apnoea"), *((2, None, mark.text) for mark in crowd)]
    assert (list(edfio.read_edf(path.read_bytes()).annotations), told) == (marks, "")
    assert path.stat().st_size < 7000
    path, told = export("hea", start=1)
    np.testing.assert_allclose(read_back(path), [signal.data[100:]], rtol=0, atol=1e-9)
    marks = wfdb.rdann(str(path.with_suffix("")), "atr")
    assert (marks.sample[:2].tolist(), marks.aux_note[0]) == ([1, 200], "Apnoea (duration: 1.5 s)")
    assert told == "The annotations in .atr moved by up to 10 ms, to lie on samples."


def test_a_lossy_copy_says_so(cli, packed, sample, tmp_path):
    note = "ecgarc: lossy copy (PRDN <= 5%)"
    for suffix in SUFFIXES:
        assert "LOSSY" in cli("export", packed(sample, max_prdn=5)[0], "synth", "-o", f"x.{suffix}").out
    assert wfdb.rdheader(tmp_path / "x").comments[-1] == note
    assert edfio.read_edf((tmp_path / "x.edf").read_bytes()).signals[0].prefiltering == note
    with h5py.File(tmp_path / "x.h5") as file:
        assert (file.attrs["lossy"], file.attrs["loss"]) == (True, note)
    # Packing checks the header's checksums too.
    (warning,) = pack_quietly(tmp_path / "x.hea", tmp_path / "again.ecgz", max_prdn=5).warnings
    assert "already a lossy copy" in warning


def test_stdin_and_stdout(cli, packed, sample, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(packed(sample)[0].read_bytes())))
    result = cli("export", "-", "synth", "-o", "-", "--to", "0.005", "--json")
    assert result.out.splitlines()[:2] == ["time (s),II (mV),V5 (mV)", "0.000000,0.005,0.085"]
    assert result.out.count("\n") == 3
    assert '"format": "csv"' in result.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o x.doc", "End it in one of .csv"),
        ("-o x.y.hea", "letters, digits"),
        ("-o - --format hdf5", "can't be written to a pipe"),
        ("-o x.csv --from 1:75", "isn't a time"),
        ("-o x.csv --from 1:00", "holds no samples"),
        ("-o x.csv --to 1:01", "lasts 60 s"),
        ("-o x.csv --from 5 --to 4", "isn't a window"),
        ("-o x.csv --leads II,V9", "Its leads are 'II', 'V5'"),
        ("-o kept.hea", "kept.atr already exists"),
        ("-o own.ecgz --format csv --force", "the archive itself"),
    ],
)
def test_a_refusal_leaves_nothing(cli, packed, sample, tmp_path, arguments, cause):
    (tmp_path / "own.ecgz").write_bytes(packed(sample)[0].read_bytes())
    (tmp_path / "kept.atr").write_text("mine")
    before = tree(tmp_path)
    result = cli("export", "own.ecgz", "synth", *arguments.split())
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
    assert tree(tmp_path) == before


def test_even_force_spares_the_source(cli, source, tmp_path):
    pack_quietly(write_record(source, "r", NOISE), tmp_path / "a.ecgz")
    before = tree(tmp_path)
    assert "one of the sources" in cli("export", "a.ecgz", "r", "-o", "source/r.hea", "--force").err
    assert tree(tmp_path) == before


def test_a_reader_may_stop_early(packed, sample):
    command = [sys.executable, "-m", "ecgarc", "export", packed(sample)[0], "synth", "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time (s),")
        process.stdout.close()
        assert b"rror" not in process.stderr.read()
    assert process.returncode == 0


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_leaves_nothing(cli, packed, sample, tmp_path, suffix):
    content = bytearray(packed(sample)[0].read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "a.ecgz").write_bytes(content)
    assert cli("export", "a.ecgz", "synth", "-o", f"x.{suffix}").status == 1
    assert list(tree(tmp_path)) == ["a.ecgz"]


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1:30.5", 90.5), ("75:00", 4500), ("2:01:03", 7263)]
)
def test_times(text, seconds):
    assert excerpt.seconds(text) == excerpt.seconds(excerpt.timestamp(seconds)) == seconds


@pytest.mark.parametrize("suffix", ["csv", "edf", "hea", "npy", "h5"])
def test_memory_stays_below_the_size_of_the_record(export, source, monkeypatch, suffix):
    write_record(source, "r", ecg(1)[0])
    # A gap makes a long record that costs nothing to pack.
    frames = 60_000 if suffix == "csv" else 3_600_000
    (source / "long.hea").write_text(f"long/2 2 360 {frames + 360}\nr 360\n~ {frames}\n")
    monkeypatch.setattr(convert, "SAMPLES_AT_ONCE", 1 << 10 if suffix == "csv" else 1 << 16)
    export(suffix, stop=1)
    tracemalloc.start()
    try:
        export(suffix, force=True)
        assert tracemalloc.get_traced_memory()[1] < frames * 2 * 8 / 4
    finally:
        tracemalloc.stop()


def test_real_records_of_every_kind(packed, tmp_path):
    with ecgarc.open(packed(realdata.need("data/wfdb-samples"))[0]) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore", ecgarc.Warning)
        for record in (record for record in archive.values() if record.leads and record.n_samples):
            stop = min(record.n_samples, 20_000) / record.fs
            told = ecgarc.export(archive, record.name, tmp_path / "x.hea", stop=stop, force=True).warnings
            assert not [sentence for sentence in told if "annotations" not in sentence]
            for lead, values in zip(record.leads, read_back(tmp_path / "x.hea"), strict=True):
                expected = record.read_seconds(0, stop, leads=lead)[:, 0]
                np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-9, err_msg=record.name)
