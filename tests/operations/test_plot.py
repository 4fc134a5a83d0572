import io
import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import image

import ecgarc
from ecgarc.operations import original, paper, pictures
from ecgarc.operations.excerpt import Excerpt
from tests.helpers import pack_quietly, tree, write_record
from tests.synthetic import ecg


def drawn(record, start=0, stop=10, truth=None):
    """The page's lines by kind, in millimetres as they print, and its texts."""
    with pictures.picture(io.BytesIO()) as figure:
        paper.draw(figure, Excerpt.of(record, start, stop, None), truth)
    (axes,), lines = figure.axes, {"trace": [], "r-peaks": [], None: []}
    for line in axes.lines:
        lines[line.get_gid()].append(axes.transData.transform(line.get_xydata()) / figure.dpi * 25.4)
    return lines, [text.get_text() for text in axes.texts]


def test_the_scale_is_true_whatever_the_unit(tmp_path):
    samples, _ = ecg(10)
    pack_quietly(write_record(tmp_path / "in", "r", samples, gain=0.2, units="uV"), tmp_path / "a.ecgz")
    with ecgarc.open(tmp_path / "a.ecgz") as archive:
        lines, texts = drawn(archive["r"])
        peaks = archive["r"].r_peaks
    for trace, row in zip(lines["trace"], samples, strict=True):
        expected = np.column_stack([np.arange(3600) / 360 * 25, (row - row[0]) / 200 * 10])
        np.testing.assert_allclose(trace - trace[0], expected, atol=1e-4)
    np.testing.assert_allclose(lines["r-peaks"][0][:, 0], lines["trace"][0][peaks, 0])
    assert {"ECG0", "ECG1", "lossless", "0:10"} <= set(texts)


def test_a_long_window_wraps_with_its_annotations(packed, sample):
    with ecgarc.open(packed(sample)[0]) as archive:
        lines, texts = drawn(archive["synth"], 5, 30)
        seconds = archive["synth"].annotations().seconds
    assert [len(trace) for trace in lines["trace"]] == [3600] * 4 + [1800] * 2
    assert texts.count("Q") == np.count_nonzero((seconds >= 5) & (seconds < 30))


def test_the_original_and_the_error(packed, sample):
    with ecgarc.open(packed(sample)[0]) as exact, ecgarc.open(packed(sample, max_prdn=5)[0]) as lossy:
        record, expected = lossy["synth"], exact["synth"].read_seconds(40, 50)
        truth = original.original(record, original.locate(record, sample / "synth"))
        np.testing.assert_array_equal(truth.read_seconds(40, 50), expected)
        lines, texts = drawn(record, 40, 50, truth)
        errors = (expected - record.read_seconds(40, 50))[:, 0]
    source, copy, error = (trace[:, 1] for trace in lines["trace"][:3])
    np.testing.assert_allclose(source - copy, 10 * errors, atol=1e-4)
    assert np.corrcoef(error, errors)[0, 1] == pytest.approx(1)
    assert any(text.startswith(f"error, up to {1000 * np.abs(errors).max():.3g} µV") for text in texts)
    assert "LOSSY: PRDN <= 5%" in texts


def test_other_signals_are_fitted_and_text_is_plain(cli, tmp_path):
    names = [r"$\nonsense{$ 心電図", "Resp", "flat", "gone"]
    stored = [np.arange(720) * 40, np.arange(720), np.zeros(720), np.full(720, -32768)]
    pack_quietly(write_record(tmp_path / "in", "r", stored, names=names), tmp_path / "a.ecgz")
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        result = cli("plot", "a.ecgz", "r", "-o", "r.png")
    assert (result.status, result.err.count("warning")) == (0, 1)
    assert "is over 12 mV" in result.err
    with ecgarc.open(tmp_path / "a.ecgz") as archive:
        texts = drawn(archive["r"], 0, 2)[1]
    assert {"Resp: 0 to 3.595 mV, scaled to fit", "flat", "gone: no samples here"} <= set(texts)


def test_the_command(cli, packed, sample, tmp_path):
    result = cli(
        "plot", packed(sample)[0], "synth", "-o", "a.png", "--from", "0:05", "--leads", "1", "--json"
    )
    assert [result.json[key] for key in ("start", "stop", "leads")] == [5, 15, ["V5"]]
    assert image.imread(tmp_path / "a.png").shape[1] == 270 * pictures.PIXELS_PER_MM
    assert "already exists" in cli("plot", packed(sample)[0], "synth", "-o", "a.png").err
    for name, mark in (("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        assert cli("plot", packed(sample)[0], "synth", "-o", name, "--from", "58").status == 0
        assert (tmp_path / name).read_bytes().startswith(mark)


def test_refusals_leave_nothing(cli, sample, tmp_path):
    shutil.copytree(sample, tmp_path / "db/deep")
    (tmp_path / "db/scan.png").write_bytes(b"mine")
    write_record(tmp_path / "db", "long", np.zeros((12, 3600)), fs=10)
    pack_quietly(tmp_path / "db", tmp_path / "a.ecgz", max_prdn=5)
    assert cli("plot", "a.ecgz", "deep/synth", "-o", "a.png", "--against", "db/deep/synth").status == 0
    (tmp_path / "db/deep/synth.dat").write_bytes(bytes(64800))
    before = tree(tmp_path)
    for arguments, cause in (
        ("deep/synth -o b.png --against db", "isn't the file that was packed"),
        ("long -o b.png --against db/deep", "lacks long.dat"),
        ("long -o db/scan.png --against db --force", "one of the sources"),
        ("long -o b.png --to 6:00", "a window of at most"),
        ("long -o b.gif", ".png, .svg or .pdf"),
    ):
        result = cli("plot", "a.ecgz", *arguments.split())
        assert (result.status, cause in result.err) == (2, True), result.err
    assert tree(tmp_path) == before


def test_pyplot_is_left_alone(packed, sample, tmp_path):
    code = "import ecgarc, sys; ecgarc.plot(*sys.argv[1:]); sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, packed(sample)[0], "synth", tmp_path / "a.png"], check=True)
