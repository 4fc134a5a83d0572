import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from ecgarc import cli as command_line
from tests.helpers import write_record
from tests.synthetic import ecg


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run a command in this process, from `tmp_path`. A fault raises instead of becoming a sentence."""
    monkeypatch.setenv("ECGARC_DEBUG", "1")
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = command_line.run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return Result(status, out, "".join(x for x in err.splitlines(True) if not x.startswith("Compiling")))

    return run


@pytest.fixture(scope="session")
def sample():
    """The folder of the synthetic record `synth`."""
    return Path(__file__).parent / "sample"


@pytest.fixture(scope="session")
def packed(tmp_path_factory):
    """Pack a source once for all the tests that only read the archive; give its path and the report."""
    import ecgarc

    made = {}

    def pack(source, **options):
        key = (str(source), repr(sorted(options.items())))
        if key not in made:
            path = tmp_path_factory.mktemp("packed") / f"{Path(source).name}.ecgz"
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ecgarc.Warning)
                made[key] = path, ecgarc.pack(source, path, **options)
        return made[key]

    return pack


@pytest.fixture(scope="session")
def database(tmp_path_factory):
    """A folder of four synthetic records, one of several spans, with a subfolder and files that are no records."""
    folder = tmp_path_factory.mktemp("source") / "db"
    for seed, (name, seconds) in enumerate([("a", 10), ("b", 10), ("long", 200)]):
        write_record(folder, name, ecg(seconds, seed=seed)[0], names=["II", "V5"])
    write_record(folder / "ward", "c", ecg(10, seed=3)[0], names=["II", "V5"])
    (folder / "empty").mkdir()
    (folder / "RECORDS").write_text("a\nb\nlong\nward/c\n")
    (folder / "scan.bin").write_bytes(np.random.default_rng(0).bytes(300_000))
    return folder
