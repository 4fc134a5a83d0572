import contextlib
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import ecgarc
from tests.helpers import tree, write_record
from tests.synthetic import ecg, write_sample

COMMAND = [sys.executable, "-m", "ecgarc"]


def test_the_sample_is_what_the_generator_makes(sample, tmp_path):
    write_sample(tmp_path)
    assert tree(tmp_path) == tree(sample)


def test_info_and_help_load_no_heavy_library(packed, sample):
    heavy = {"numba", "scipy", "wfdb", "pandas", "matplotlib", "h5py", "pywt", "fsspec"}
    script = "import sys; from ecgarc.cli import run; run(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    archive = packed(sample, max_prdn=5)[0]
    for arguments in (["--help"], ["info", archive], ["info", archive, "synth"]):
        result = subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
        )
        assert result.stdout
        assert not heavy & set(result.stderr.split())


def test_json_has_null_for_what_is_not_finite(cli, packed, database):
    archive = packed(database)[0]
    facts = cli("info", archive, "--json").json
    assert (facts["n_records"], facts["lossy"], facts["archive_bytes"]) == (4, False, archive.stat().st_size)
    assert [record["name"] for record in facts["records"]] == ["a", "b", "long", "ward/c"]
    metrics = cli("info", archive, "a", "--json").json["leads"][0]["metrics"]
    assert (metrics["prdn"], metrics["snr"]) == (0, None)


def test_codecs_lists_each_parameter(cli):
    listed, text = cli("codecs", "--json").json["codecs"], cli("codecs").out
    assert [codec["name"] for codec in listed][:3] == ["lpc", "wavelet", "turning-point"]
    assert all(
        f"{each['name']}={each['default']}" in text for codec in listed for each in codec["parameters"]
    )


def test_the_index_is_plain_hdf5(cli, packed, database, tmp_path):
    archive = packed(database, max_prdn=5)[0]
    assert cli("index", archive, "-o", "i.h5", "--json").json["records"] == 4
    with h5py.File(tmp_path / "i.h5") as file, ecgarc.open(archive) as opened:
        records, leads = file["records"], file["leads"]
        for row, name in enumerate(records["name"].asstr()):
            record, first = opened[name], records["first_peak"][row]
            np.testing.assert_array_equal(
                file["r_peaks"][first : first + records["beats"][row]], record.r_peaks
            )
            assert {key: records[key][row] for key in record.metrics} == record.metrics
            for at, lead in enumerate(record.leads, records["first_lead"][row]):
                assert {key: leads[key][at] for key in lead.metrics} == lead.metrics
        assert records["sdnn"].attrs["units"] == "ms"


def test_text_from_a_record_sends_no_control_codes(cli, tmp_path):
    folder = write_record(tmp_path / "s", "r\x1b[2J", ecg(2)[0], names=["\x1b]0;x\x07", "\x9b31m\u202e"])
    with next(folder.glob("*.hea")).open("a") as header:
        header.write("# \x1b[31m\x7f\n")
    (folder / "\x1b[1m.hea").write_text("\x1b[5m")
    commands = [
        ["pack", "s", "--max-prdn", "5"],
        ["verify", "s.ecgz"],
        ["info", "s.ecgz"],
        ["info", "s.ecgz", "r\x1b[2J"],
    ]
    for command in [
        *commands,
        *([*each, "--json"] for each in commands[1:]),
        ["info", "s.ecgz", "\x1b"],
        ["\x1b"],
    ]:
        result = cli(*command)
        assert (result.out + result.err).replace("\n", " ").isprintable()
        assert result.out or result.err


@pytest.mark.parametrize(
    "arguments",
    [
        ["pack", "nothing"],
        ["pack"],
        ["pack", "."],
        ["verify", "nothing"],
        ["info", "."],
        ["unpack", __file__],
        ["frobnicate"],
    ],
)
def test_unusable_input_exits_with_2_and_leaves_nothing(cli, tmp_path, arguments):
    result = cli(*arguments)
    assert (result.status, result.out, list(tmp_path.iterdir())) == (2, "", [])
    assert "error" in result.err.lower()


def test_a_reader_that_leaves_early_does_not_change_the_status(packed, sample):
    for command in (["verify"], ["export", "synth", "-o", "-"]):
        arguments = [*COMMAND, command[0], packed(sample)[0], *command[1:]]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
            child.stdout.close()
            assert (child.stderr.read(), child.wait()) == (b"", 0)


def test_a_dash_is_stdin_or_stdout(sample, tmp_path):
    piped = subprocess.run([*COMMAND, "pack", sample, "-o", "-"], capture_output=True, check=True)
    assert b"Packed 1 record" in piped.stderr
    subprocess.run(
        [*COMMAND, "unpack", "-", "-o", tmp_path / "out"], input=piped.stdout, capture_output=True, check=True
    )
    assert tree(tmp_path / "out") == tree(sample)
    column = "".join(f"{value / 200:.3f}\n" for value in ecg(5)[0][0]).encode()
    subprocess.run(
        [*COMMAND, "pack", "-", "--fs", "360"], input=column, cwd=tmp_path, capture_output=True, check=True
    )
    assert ecgarc.open(tmp_path / "stdin.ecgz")["stdin.csv"].n_samples == 1800


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(packed, database):
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, "verify", packed(database)[0]], stderr=theirs, stdout=subprocess.PIPE, env=environment
    ):
        os.close(theirs)
        shown = b""
        # Linux ends a terminal's output with an error.
        with contextlib.suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
            while part := terminal.read(1000):
                shown += part
    assert b"Verifying" in shown
