import numpy as np
import pytest
from matplotlib import image

import ecgarc
from ecgarc.codecs import registry
from tests.helpers import tree, write_record
from tests.synthetic import ecg


def test_every_codec_is_run_and_keeps_its_bounds(cli, sample, tmp_path):
    result = cli("compare", sample / "synth", "--from", "5", "--to", "0:15", "-o", "rd.png", "--json").json
    assert [trial["codec"] for trial in result["defaults"]] == [e.name for e in registry.ENTRIES.values()]
    assert (result["start"], result["stop"], result["error_unit"]) == (5, 15, "uV")
    assert (result["defaults"][0]["prdn"], result["defaults"][0]["fallback_blocks"]) == (0, 0)
    assert len(result["bounded"]) == 4 * len(registry.ENTRIES)
    for trial in result["bounded"]:
        assert trial["prdn"] <= trial["max_prdn"]
        assert trial["cr"] == pytest.approx(7200 * 12 / 8 / trial["size"])
    assert image.imread(tmp_path / "rd.png").ndim == 3
    assert list(tree(tmp_path)) == ["rd.png"]


@pytest.mark.parametrize(
    ("codec", "bound"), [("lpc", None), ("wavelet", 2), ("fan", None), ("dwt-huffman", None)]
)
def test_the_figures_are_those_of_a_real_archive(packed, sample, codec, bound):
    (trial,) = ecgarc.compare(sample / "synth", codecs=[codec]).defaults
    with ecgarc.open(packed(sample, codec=codec, max_prdn=bound)[0]) as archive:
        metrics = [lead.metrics for lead in archive["synth"].leads]
    for key in ("prdn", "prd", "wedd"):
        assert getattr(trial, key) == pytest.approx(np.mean([each[key] for each in metrics]))
    assert trial.max_error == pytest.approx(1000 * max(each["max_error"] for each in metrics))
    framing = sum(each["bits_per_sample"] for each in metrics) * 21600 / 8 - trial.size
    assert 0 < framing < 40 * trial.blocks


def test_the_table_says_where_blocks_fell_back(cli, sample):
    lines = cli("compare", sample / "synth", "--codecs", "turning-point,fan", "--to", "10").out.splitlines()
    assert lines[0] == "synth: II, V5 at 360 Hz, 0:00 to 0:10 of 1:00"
    assert lines[-4].startswith("turning-point")
    assert "[2/2]" in lines[-4]
    assert "[" not in lines[-3]
    assert "fell back to lossless" in lines[-1]


def test_a_bare_file_takes_its_rate_and_unit_from_the_flags(cli, tmp_path):
    np.savetxt(tmp_path / "r.txt", ecg(5, leads=1)[0][0] / 200, "%.3f")
    assert "--fs" in cli("compare", "r.txt").err
    result = cli("compare", "r.txt", "--fs", "360", "--units", "mV", "--codecs", "fan", "--json").json
    assert (result["fs"], result["stop"], result["error_unit"]) == (360, 5, "uV")


def test_flat_missing_and_other_leads(tmp_path):
    write_record(tmp_path, "r", [[7] * 500, [-32768] * 500, range(500)], names=["I", "II", "Resp"])
    result = ecgarc.compare(tmp_path / "r", tmp_path / "rd.svg", codecs="lpc,wavelet")
    assert result.leads == ["I", "II"]
    assert {(trial.prdn, trial.fallback_blocks) for trial in result.bounded} == {(0, 0)}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (".", "is a folder"),
        ("r --codecs zip", "The codecs are lpc"),
        ("r", "no ECG lead"),
        ("notes.md -o rd.png", "holds no record"),
        ("floats.npy --fs 100 --leads 0 -o rd.png", "no grid"),
    ],
)
def test_refusals_leave_nothing(cli, tmp_path, arguments, cause):
    write_record(tmp_path, "r", [range(100)], names=["Resp"])
    (tmp_path / "notes.md").write_text("Nothing here.")
    np.save(tmp_path / "floats.npy", np.random.default_rng(0).standard_normal(1000))
    before = tree(tmp_path)
    result = cli("compare", *arguments.split())
    assert (result.status, cause in result.err) == (2, True), result.err
    assert tree(tmp_path) == before
