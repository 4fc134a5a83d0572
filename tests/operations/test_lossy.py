"""Bounds, measured by code that shares nothing with the packer."""

import shutil

import numpy as np
import pytest
import pywt
import wfdb

import ecgarc
from ecgarc.dsp import filters
from tests.helpers import pack_quietly, tree, write_record
from tests.realdata import need
from tests.synthetic import ecg


def errors(source, decoded):
    """Of one lead's stored integers, over the valid ones."""
    np.testing.assert_array_equal(source == ecgarc.MISSING, decoded == ecgarc.MISSING)
    x, y = (each[source != ecgarc.MISSING].astype(float) for each in (source, decoded))
    if np.array_equal(x, y):
        return {"prd": 0, "prdn": 0, "rms": 0, "max_error": 0}
    norm = np.linalg.norm(x - y)
    with np.errstate(divide="ignore"):
        ratios = {"prd": 100 * norm / np.linalg.norm(x), "prdn": 100 * norm / np.linalg.norm(x - x.mean())}
    return ratios | {"rms": norm / np.sqrt(x.size), "max_error": np.abs(x - y).max()}


def awkward(rng, top):
    n = int(rng.choice([1, 2, 3, 17, 400, 3000]))
    kinds = [
        lambda: np.repeat(rng.integers(-top, top, n // 50 + 1), 50)[:n],
        lambda: (ecg(10, seed=int(rng.integers(99)))[0][0, :n] * (top / 60)).clip(-top, top),
        lambda: rng.choice([-top, top], n),
        lambda: rng.integers(-top, top, n),
        lambda: np.full(n, rng.integers(-top, top)),
        lambda: ecg(10, seed=int(rng.integers(99)))[0][0, :n] + 1024,
    ]
    rows = np.array([kinds[kind]() for kind in rng.integers(len(kinds), size=3)], np.int64)
    for row in rows[rng.random(3) < 0.4]:
        start = rng.integers(n)
        rows[(rows == row).all(axis=1), start : start + rng.integers(1, n + 1)] = -top - 1
    return rows


@pytest.mark.parametrize(
    "options",
    [
        {"max_prdn": 5},
        {"max_prd": 0.5},
        {"max_rms": "20uV"},
        {"max_error": "3adu"},
        {"max_prdn": 9, "max_error": "0.1mV", "max_rms": "4adu"},
        {"max_prdn": 3, "codec": "wavelet"},
        {"max_prdn": 3, "codec": "lpc"},
        {"max_error": "25uV", "codec": "dwt-rle"},
        {"max_prdn": 6, "codec": "turning-point"},
    ],
)
def test_no_bound_is_exceeded_on_awkward_leads(tmp_path, options):
    rng, sources = np.random.default_rng(1), {}
    for number in range(30):
        bits = int(rng.choice([16, 32]))
        rows = awkward(rng, 2 ** (bits - 1) - 1)
        write_record(tmp_path / "s", f"r{number}", rows, bits=bits)
        sources[f"r{number}"] = np.where(rows == -(2 ** (bits - 1)), ecgarc.MISSING, rows)
    assert ecgarc.pack(tmp_path / "s", tmp_path / "a.ecgz", **options).lossy_blocks > 0
    steps = {"20uV": 4, "25uV": 5, "0.1mV": 20, "3adu": 3, "4adu": 4}
    limits = {
        key[4:].replace("error", "max_error"): steps.get(bound, bound)
        for key, bound in options.items()
        if key != "codec"
    }
    for name, record in ecgarc.open(tmp_path / "a.ecgz").items():
        for source, decoded in zip(sources[name], record.read(physical=False).T, strict=True):
            found = errors(source, decoded)
            assert all(found[key] <= limit for key, limit in limits.items()), (name, found)
    assert ecgarc.verify(tmp_path / "a.ecgz", against=tmp_path / "s").problems == []


@pytest.mark.parametrize("name", ["mitdb", "chapman", "ludb", "ptbdb", "wfdb-samples"])
def test_no_bound_is_exceeded_on_real_data_and_wfdb_opens_the_result(tmp_path, name):
    source, used = need(f"data/{name}"), []
    pack_quietly(source, tmp_path / "a.ecgz", max_prdn=5, max_error="100uV")
    ecgarc.unpack(tmp_path / "a.ecgz", tmp_path / "out")
    for record in ecgarc.open(tmp_path / "a.ecgz").values():
        before, after = (
            wfdb.rdrecord(str(root / record.name), smooth_frames=False) for root in (source, tmp_path / "out")
        )
        for lead, x, y in zip(record.leads, before.e_p_signal, after.e_p_signal, strict=True):
            np.testing.assert_array_equal(record.read(leads=lead)[:, 0], y)
            np.testing.assert_array_equal(np.isnan(x), np.isnan(y))
            if not lead.is_lossy:
                np.testing.assert_array_equal(x, y)
                continue
            # The slack is for rounding in the subtraction of two physical values.
            assert np.nanmax(np.abs(x - y)) <= 0.1 + 2 * np.spacing(np.nanmax(np.abs(x)) + 1)
            if lead.gain:
                used.append(np.sqrt(np.nansum((x - y) ** 2) / np.nansum((x - np.nanmean(x)) ** 2)) / 0.05)
    assert 0.5 < np.median(used) <= max(used) <= 1


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Ten minutes of two ECG leads with an offset, and a respiration signal."""
    samples = ecg(600, leads=3, seed=4, ectopic=0)[0] + 1024
    folder = write_record(
        tmp_path_factory.mktemp("mixed") / "s", "r", samples, baseline=1024, names=["II", "V5", "Resp"]
    )
    (folder / "r.atr").write_bytes(b"\x05\x04\0\0")
    return folder, samples


def test_the_index_has_the_metrics_by_their_definitions(packed, mixed):
    folder, samples = mixed
    archive, report = packed(folder, max_prdn=5)
    assert report.leads_made_lossy == {"II": 1, "V5": 1}
    record = ecgarc.open(archive)["r"]
    decoded = record.read(physical=False).T
    np.testing.assert_array_equal(decoded[2], samples[2])
    for lead, x, y in zip(record.leads[:2], samples, decoded, strict=False):
        metrics, expected = lead.metrics, errors(x, y)
        expected |= {"rms": expected["rms"] / 200, "max_error": expected["max_error"] / 200}
        expected |= {"snr": -20 * np.log10(expected["prdn"] / 100), "qs": metrics["cr"] / expected["prd"]}
        assert {key: metrics[key] for key in expected} == pytest.approx(expected, rel=1e-12)
        assert 4.85 < metrics["prdn"] <= metrics["worst_block_prdn"] <= 5
        block = slice(round(metrics["worst_block_start"] * 360), round(metrics["worst_block_stop"] * 360))
        assert errors(x[block], y[block])["prdn"] == pytest.approx(metrics["worst_block_prdn"])
        bands = [pywt.wavedec(each - x.mean(), "bior4.4", level=5) for each in (x, y)]
        shares = np.array([np.sum(band**2) for band in bands[0]])
        prds = [100 * np.linalg.norm(a - b) / np.linalg.norm(a) for a, b in zip(*bands, strict=True)]
        assert metrics["wedd"] == pytest.approx(shares @ prds / shares.sum(), rel=0.01)
    stored = sum(lead.metrics["bits_per_sample"] for lead in record.leads) * record.n_samples / 8
    assert 0.95 * report.archive_bytes < stored < report.archive_bytes


def test_a_lossy_copy_says_so_and_has_right_checksums(cli, packed, mixed, tmp_path):
    archive = packed(mixed[0], max_prdn=5)[0]
    assert "LOSSY: 1 record can't be restored exactly. PRDN <= 5%" in cli("info", archive).out
    assert cli("info", archive, "r", "--json").json["bounds"] == {"max_prdn": 5}
    assert "LOSSY" in cli("unpack", archive, "-o", "out").out
    copy = wfdb.rdrecord(str(tmp_path / "out/r"), physical=False)
    assert [value % 65536 for value in copy.checksum] == (copy.d_signal.sum(axis=0) % 65536).tolist()
    assert (copy.init_value, copy.comments) == (
        copy.d_signal[0].tolist(),
        ["ecgarc: lossy copy (PRDN <= 5%)"],
    )
    assert tree(tmp_path / "out")["r.atr"] == tree(mixed[0])["r.atr"]
    assert dict(ecgarc.open(archive).files) == tree(tmp_path / "out")
    assert cli("pack", "out", "-o", "exact.ecgz").err == ""
    assert "r is already a lossy copy" in cli("pack", "out", "--max-prdn", "2").err


def test_against_measures_again_and_refuses_another_source(cli, packed, mixed, tmp_path):
    archive = packed(mixed[0], max_prdn=5)[0]
    report = cli("verify", archive, "--against", mixed[0], "--json").json
    assert [lead["metrics"]["prdn"] for lead in report["leads"]] == sorted(
        (lead.metrics["prdn"] for lead in ecgarc.open(archive)["r"].leads[:2]), reverse=True
    )
    beats = report["beats"][0]
    assert (beats["kept"] + beats["moved"], beats["lost"], beats["added"]) == (
        len(ecgarc.open(archive)["r"].r_peaks),
        0,
        0,
    )
    other = shutil.copytree(mixed[0], tmp_path / "other")
    with (other / "r.dat").open("r+b") as file:
        file.write(b"\xff")
    result = cli("verify", archive, "--against", other)
    assert result.status == 1
    assert "file r.dat: it differs from the source" in result.out


def test_against_finds_a_breach_that_the_packer_let_through(mixed, tmp_path, monkeypatch):
    from ecgarc.archive import lossy

    with monkeypatch.context() as patch:
        patch.setattr(lossy, "_ROUNDING", -0.2)
        ecgarc.pack(mixed[0], tmp_path / "a.ecgz", max_prdn=5)
    assert not ecgarc.verify(tmp_path / "a.ecgz")
    first = ecgarc.verify(tmp_path / "a.ecgz", against=mixed[0]).problems[0]
    assert (first.cause, first.leads, first.start, first.stop) == (
        "the error exceeds the bound",
        ("II",),
        0,
        600,
    )


def test_against_finds_an_index_that_flatters(mixed, tmp_path, monkeypatch):
    from ecgarc.archive import ledger

    with monkeypatch.context() as patch:
        honest = ledger._sums
        patch.setattr(ledger, "_sums", lambda *given: honest(*given)._replace(error_energy=1))
        ecgarc.pack(mixed[0], tmp_path / "a.ecgz", max_prdn=5)
    problems = ecgarc.verify(tmp_path / "a.ecgz", against=mixed[0]).problems
    assert ["index's metrics" in problem.cause for problem in problems] == [True, True]


def test_a_filter_has_no_seams_and_bounds_apply_to_its_result(mixed, tmp_path):
    folder, samples = mixed
    whole = np.rint(filters.notch(filters.remove_baseline(samples[0] - 1024.0, 360), 360, mains=60) + 1024)
    ecgarc.pack(folder, tmp_path / "a.ecgz", filter=["baseline", "notch60"])
    np.testing.assert_array_equal(ecgarc.open(tmp_path / "a.ecgz")["r"].read(physical=False)[:, 0], whole)
    ecgarc.pack(folder, tmp_path / "b.ecgz", filter=["baseline", "notch60"], max_prdn=3)
    record = ecgarc.open(tmp_path / "b.ecgz")["r"]
    metrics, decoded = record.leads[0].metrics, record.read(physical=False)[:, 0]
    assert metrics["filtered_prdn"] == pytest.approx(errors(whole, decoded)["prdn"])
    assert metrics["prdn"] == pytest.approx(errors(samples[0], decoded)["prdn"])
    assert metrics["filtered_prdn"] <= 3 < metrics["prdn"]
    assert ecgarc.verify([tmp_path / "a.ecgz", tmp_path / "b.ecgz"], against=folder).problems == []


def test_a_bound_that_changes_nothing_is_announced(tmp_path):
    folder = write_record(tmp_path / "s", "r", ecg(5)[0], names=["ABP", "EEG Fpz"])
    with pytest.warns(ecgarc.Warning, match="No lead was made lossy"):
        ecgarc.pack(folder, tmp_path / "a.ecgz", max_prdn=5)
    assert dict(ecgarc.open(tmp_path / "a.ecgz").files) == tree(folder)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-error", "25"], "such as 25uV"),
        (["--max-rms", "5mmHg"], "such as 25uV"),
        (["--max-prdn", "-1"], "from 0 to 100"),
        (["--max-prd", "nan"], "from 0 to 100"),
        (["--codec", "wavelet"], "needs a bound"),
        (["--codec", "zip"], "lpc, wavelet, turning-point"),
        (["--codec", "fan", "--param", "x=1"], "Its parameters are"),
        (["--codec", "fan", "--param", "x"], "KEY=VALUE"),
        (["--param", "x=1"], "--codec"),
        (["--filter", "lowpass"], "denoise, baseline"),
        (["--detector", "best"], "multilead"),
        (["--shard-size", "big"], "4GB"),
    ],
)
def test_a_wrong_option_is_refused_with_an_example(cli, sample, tmp_path, flags, message):
    result = cli("pack", sample, *flags)
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert message in result.err


def test_a_lossy_copy_never_replaces_its_original(cli, mixed, tmp_path):
    shutil.copytree(mixed[0], tmp_path / "s")
    cli("pack", "s", "--max-prdn", "5")
    assert "is the original" in cli("unpack", "s.ecgz", "--force").err
    assert cli("index", "s.ecgz", "-o", "s/r.dat", "--force").status == 2
    assert tree(tmp_path / "s") == tree(mixed[0])


def test_a_segment_that_is_read_in_part_stays_exact_and_counts_in_the_metrics(tmp_path):
    first, second = (ecg(10, leads=1, seed=seed)[0] for seed in (1, 2))
    write_record(write_record(tmp_path / "s", "s1", first), "s2", second)
    (tmp_path / "s/m.hea").write_text("m/3 1 360\ns1 3600\ns2 3600\ns2 300\n")
    with pytest.warns(ecgarc.Warning, match="reads only a part"):
        ecgarc.pack(tmp_path / "s", tmp_path / "a.ecgz", max_prdn=5)
    record = ecgarc.open(tmp_path / "a.ecgz")["m"]
    decoded = record.read(0, 7200, physical=False)[:, 0]
    np.testing.assert_array_equal(decoded[3600:], second[0])
    assert record.leads[0].metrics["prdn"] == pytest.approx(
        errors(np.hstack([first, second])[0], decoded)["prdn"]
    )
    assert ecgarc.verify(tmp_path / "a.ecgz", against=tmp_path / "s").problems == []


def test_a_record_too_slow_for_a_filter_stays_exact(tmp_path):
    write_record(write_record(tmp_path / "s", "slow", ecg(5, 100)[0], fs=100), "fast", ecg(5)[0])
    with pytest.warns(ecgarc.Warning, match="slow stays lossless .* notch60 can't work at 100 Hz"):
        ecgarc.pack(tmp_path / "s", tmp_path / "a.ecgz", filter="notch60")
    assert [record.is_lossy for record in ecgarc.open(tmp_path / "a.ecgz").values()] == [True, False]


def test_a_filter_whose_result_does_not_fit_the_file_is_never_silent(tmp_path):
    samples = ecg(20, leads=1)[0][0]
    np.save(tmp_path / "unsigned.npy", (samples + 1000).astype(np.uint16))
    with pytest.raises(ecgarc.InputError, match="samples of signal 0 in unsigned.npy lie outside"):
        ecgarc.pack(tmp_path / "unsigned.npy", tmp_path / "a.ecgz", fs=360, filter="baseline")
    assert not (tmp_path / "a.ecgz").exists()

    samples = samples - 20_000
    samples[3000:3005] = 32_000
    with pytest.warns(ecgarc.Warning, match="5 of 7,200 samples of ECG0 in r lay outside"):
        ecgarc.pack(write_record(tmp_path / "db", "r", samples), tmp_path / "a.ecgz", filter="baseline")
