"""Real layouts and real samples."""

import pytest

import ecgarc
from tests import realdata
from tests.helpers import check_case

CASES = [
    "bare-column",
    "chest-strap",
    "rdsamp-clock-and-dash",
    "rdsamp-physical",
    "sample-numbers",
    "spreadsheet-decimal-comma",
    "watch",
    "watch-german",
]


@pytest.mark.parametrize("name", CASES)
def test_case(name, cli, tmp_path):
    check_case(cli, realdata.need(f"cases/text/{name}"), tmp_path)


def test_a_csv_packs_nearly_as_small_as_its_wfdb_record(tmp_path):
    source = realdata.need("data/mitdb/100.hea").with_suffix("")
    ecgarc.pack(source, tmp_path / "wfdb.ecgz")
    with ecgarc.open(tmp_path / "wfdb.ecgz") as archive:
        signal = archive["100"].read().tolist()
    rows = (f"{n / 360:.3f},{a:.3f},{b:.3f}\n" for n, (a, b) in enumerate(signal))
    (tmp_path / "100.csv").write_text("time (s),MLII (mV),V5 (mV)\n" + "".join(rows))
    ecgarc.pack(tmp_path / "100.csv", tmp_path / "csv.ecgz")
    assert (tmp_path / "csv.ecgz").stat().st_size < 1.02 * (tmp_path / "wfdb.ecgz").stat().st_size
