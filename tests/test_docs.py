"""The manual's examples run, on a synthetic stand-in for the database that they name, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import wfdb

import ecgarc
from tests import corpus
from tests.helpers import write_record
from tests.synthetic import ecg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("spec/**/*.md"))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory, sample):
    folder = tmp_path_factory.mktemp("manual")
    samples, peaks = ecg(620, seed=1)
    write_record(folder / "mitdb", "100", samples, names=["MLII", "V5"])
    wfdb.wrann("100", "atr", peaks, ["N"] * len(peaks), write_dir=str(folder / "mitdb"))
    shutil.copytree(sample, folder / "tests/sample")
    files = {
        "mitdb/RECORDS": b"100\n",
        "night.edf": corpus.edf_files()["plus.edf"],
        "arrays/a.npy": corpus.npy_files()["rows.npy"],
        "holter.csv": corpus.text_files()["plain.csv"],
        "column.txt": corpus.text_files()["shortest.txt"],
        "100m.info": b"Sampling frequency: 360 Hz\nRow\tSignal\tGain\tBase\tUnits\n1\tMLII\t200\t0\tmV\n",
    }
    scipy.io.savemat(folder / "100m.mat", {"val": samples[:1, :3600].astype(np.int16)}, format="4")
    return corpus.lay_out(files, folder)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "spec" not in page.parts[-3:] and EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(cli, stand_ins, tmp_path, page):
    shutil.copytree(stand_ins, tmp_path, dirs_exist_ok=True)
    text, names = page.read_text("utf-8"), {"ecgarc": ecgarc}
    if not re.search(r"^ecgarc pack mitdb/ +#", text, re.MULTILINE):
        ecgarc.pack("mitdb")
        names["record"] = ecgarc.open("mitdb.ecgz")["100"]
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(code, names)
            continue
        for words in (shlex.split(line, comments=True) for line in code.splitlines()):
            result = cli(*words[1:])
            assert (words[0], result.status) == ("ecgarc", 0), result.err


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    prose = re.sub(
        r"```.*?```|`[^`\n]*`|^    [^\n]*", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE
    )
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
