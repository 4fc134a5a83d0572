"""The package and the reference decoder both give what the frozen conformance set says."""

import base64
import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ecgarc
from ecgarc.codecs import registry
from ecgarc.container import bundles, frames, layouts
from spec.reference.container import Archive
from spec.reference.fields import Malformed, Unsupported
from tests.helpers import frames_of
from tests.realdata import need

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "spec" / "conformance"
EXPECTED = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}


def cases(*states):
    return pytest.mark.parametrize(
        "name", [name for name, expected in EXPECTED.items() if expected["state"] in states]
    )


def check_lead(expected, physical, read_stored):
    if "samples" in expected:
        np.testing.assert_allclose(
            read_stored(), np.frombuffer(base64.b64decode(expected["samples"]), "<i2"), atol=1, rtol=0
        )
    else:
        values = np.nan_to_num(np.array(physical, float) + 0.0, nan=np.inf).astype("<f8")
        assert hashlib.sha256(values).hexdigest() == expected["physical_sha256"]


def check_files(expected, files):
    assert sorted(files) == sorted(expected)
    for name, digest in expected.items():
        assert digest in (None, hashlib.sha256(files[name]).hexdigest()[:16])


def test_the_set_is_frozen():
    pinned = dict(reversed(line.split()) for line in (FOLDER / "SHA256SUMS").read_text().splitlines())
    present = (path for path in FOLDER.iterdir() if path.suffix in (".ecgz", ".json"))
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in present} == pinned


def test_the_set_has_every_codec_every_kind_of_frame_and_every_kind_of_lpc_block():
    sound = (FOLDER / f"{name}.ecgz" for name, expected in EXPECTED.items() if expected["state"] == "sound")
    found = [
        frames.Frame(kind.encode(), at, memoryview(payload))
        for path in sound
        for at, kind, payload in frames_of(path.read_bytes())
    ]
    blocks = [
        b
        for frame in found
        if frame.kind == frames.SPAN
        for b in layouts.SPAN.parse(bundles.owned(frame)[1]).blocks
    ]
    assert {frame.kind for frame in found} >= set(frames.KINDS)
    assert {block.codec for block in blocks} == set(registry.ENTRIES)
    assert {block.payload[0] & 7 for block in blocks if block.codec == registry.LPC} == set(range(5))


def test_the_files_that_a_repair_lost_are_named():
    with pytest.warns(ecgarc.Warning, match="r.dat, r.hea"):
        assert ecgarc.verify(FOLDER / "repaired.ecgz")


@pytest.mark.filterwarnings("ignore:The archive was repaired")
@cases("sound", "unfinished")
def test_the_package_reads(name):
    expected, path = EXPECTED[name], FOLDER / f"{name}.ecgz"
    causes = [problem.cause for problem in ecgarc.verify(path).problems]
    assert causes == [] if expected["state"] == "sound" else "unfinished" in causes[0]
    with ecgarc.open(path) as archive:
        check_files(expected["files"], archive.files)
        assert list(archive) == list(expected["records"])
        for record, facts in zip(archive.values(), expected["records"].values(), strict=True):
            assert (record.fs, record.n_samples) == (facts["fs"], facts["n_samples"])
            assert "r_peaks" not in facts or record.r_peaks.tolist() == facts["r_peaks"]
            for lead, wanted in zip(record.leads, facts["leads"], strict=True):
                assert [lead.name, lead.units, lead.fs, lead.n_samples, lead.is_lossy] == list(
                    wanted.values()
                )[:5]
                check_lead(
                    wanted,
                    record.read(leads=lead)[:, 0],
                    lambda r=record, x=lead: r.read(leads=x, physical=False)[:, 0],
                )


def test_an_unknown_layout_costs_only_its_file():
    with ecgarc.open(FOLDER / "unsupported-layout.ecgz") as archive:
        assert archive["r"].read().shape == (720, 2)
        assert archive.files["r.hea"].startswith(b"r 2 360 720")
        with pytest.raises(ecgarc.UnsupportedError, match="wfdb/new"):
            archive.files["r.dat"]


def test_a_folder_of_archives_reads_as_the_specification_lays_it_out(tmp_path):
    (tmp_path / "more").mkdir()
    shutil.copy(FOLDER / "lpc-spans.ecgz", tmp_path / "shard-00001.ecgz")
    shutil.copy(FOLDER / "live.ecgz", tmp_path / "more")
    (tmp_path / "ecgz-manifest.json").write_text('{"archives": ["more/live.ecgz", "shard-00001.ecgz"]}')
    assert ecgarc.verify(tmp_path).records == 2
    (tmp_path / "more" / "live.ecgz").unlink()
    assert "lacks more/live.ecgz" in ecgarc.verify(tmp_path).problems[0].cause


@cases("sound", "unfinished")
def test_the_reference_decoder_reads(name):
    expected, archive = EXPECTED[name], Archive((FOLDER / f"{name}.ecgz").read_bytes())
    assert archive.finished == (expected["state"] == "sound")
    check_files(expected["files"], archive.files)
    assert sorted(archive.records) == sorted(expected["records"])
    for record_name, facts in expected["records"].items():
        record = archive.records[record_name]
        assert "r_peaks" not in facts or list(record.r_peaks) == facts["r_peaks"]
        for position, wanted in enumerate(facts["leads"]):
            if wanted["coded"]:
                check_lead(wanted, record.physical(position), lambda r=record, n=position: r.samples(n))


@cases("damaged")
def test_both_refuse_damage(name):
    assert not ecgarc.verify(FOLDER / f"{name}.ecgz")
    with pytest.raises(Malformed):
        Archive((FOLDER / f"{name}.ecgz").read_bytes())


@cases("unsupported")
def test_both_name_what_they_lack(name):
    with pytest.raises(ecgarc.UnsupportedError):
        ecgarc.verify(FOLDER / f"{name}.ecgz")
    with pytest.raises(Unsupported):
        Archive((FOLDER / f"{name}.ecgz").read_bytes())


def on_a_generic_cpu(*arguments):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-m", *arguments]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_kernels_compiled_for_a_generic_cpu_read_the_same(packed):
    assert " passed" in on_a_generic_cpu(
        "pytest", "-q", "-p", "no:cacheprovider", f"{__file__}::test_the_package_reads"
    )
    for source in (need("data/mitdb") / "208", need("data/ludb") / "1"):
        archives = [
            packed(source, **options)[0]
            for options in ({}, {"level": "max"}, {"max_prdn": 5}, {"max_error": "2adu"})
        ]
        # Verifying compares the decoded samples with those that this machine's kernels gave.
        assert "OK: 4 records" in on_a_generic_cpu("ecgarc", "verify", *archives)
