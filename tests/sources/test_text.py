"""Tables as people save them, built from a synthetic signal."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ecgarc
from ecgarc.codecs import registry
from ecgarc.model import MAX_BLOCK_SAMPLES
from ecgarc.sources.registry import SUFFIXES
from ecgarc.sources.text import limits, rows, scan
from tests import corpus, synthetic
from tests.helpers import pack_quietly

STEPS = synthetic.ecg(4, seed=3)[0].T
MV = STEPS / 200
N = len(MV)
HEADER = "time (s),II (mV),V5 (mV)\n"


def table(row="{t:.3f},{a:.3f},{b:.3f}\n", header=HEADER, fs=360, keep=range(N)):
    values = MV.tolist()
    return header + "".join(
        row.format(n=n, t=n / fs, ms=1000 * n / fs, a=values[n][0], b=values[n][1]) for n in keep
    )


def saved(values, **options):
    out = io.StringIO()
    np.savetxt(out, values, **options)
    return out.getvalue()


def clocked(start, form, fs=360):
    stamps = pd.Timestamp(start) + pd.to_timedelta(np.rint(np.arange(N) * 1000 / fs), unit="ms")
    lines = (
        f"{stamp.strftime(form)[:-3]},{a:.3f},{b:.3f}\n" for stamp, (a, b) in zip(stamps, MV, strict=True)
    )
    return "time,II (mV),V5 (mV)\n" + "".join(lines)


class Packed:
    """Packs text in a folder, and checks that it comes back."""

    def __init__(self, folder, text, **options):
        self.source = text.encode() if isinstance(text, str) else text
        (folder / "in").mkdir(parents=True, exist_ok=True)
        (folder / "in/r.csv").write_bytes(self.source)
        self.path = folder / "r.ecgz"
        self.warnings = "\n".join(pack_quietly(folder / "in", self.path, force=True, **options).warnings)
        self.size = self.path.stat().st_size
        with ecgarc.open(self.path) as archive:
            self.text, self.is_record = archive.files["r.csv"], bool(list(archive))
            for record in archive.values():
                self.fs, self.values, self.comments = record.fs, record.read(), record.comments
                self.leads = [(lead.name, lead.units) for lead in record.leads]
                self.gains = [lead.gain for lead in record.leads]
        assert self.text == self.source or any(key.startswith("max_") for key in options)


@pytest.fixture
def pack(tmp_path):
    return lambda text, **options: Packed(tmp_path, text, **options)


@pytest.fixture(scope="module")
def plain_size(tmp_path_factory):
    return Packed(tmp_path_factory.mktemp("plain"), table()).size


GERMAN = table("{t:.3f};{a:.3f};{b:.3f}\r\n", "Zeit [s];II [mV];V5 [mV]\r\n").replace(".", ",")
FRAME = pd.DataFrame({"time": np.arange(N) / 360, "II (mV)": MV[:, 0], "V5 (mV)": STEPS[:, 1] * 0.005})
SPELLINGS = {
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": table().encode("utf-16-be"),
    "utf-32": table().encode("utf-32"),
    "code page": ("Gerät: Müller\n\n" + GERMAN).encode("cp1252"),
    "carriage returns": table().replace("\n", "\r"),
    "doubled carriage returns": table().replace("\n", "\r\r\n"),
    "mixed line ends": table().replace("\n", "\r\n", 700),
    "no last line end": table()[:-1],
    "empty rows": table().replace("\n1.000", "\n\n,,\n  \n1.000") + ",,\n\n",
    "decimal commas": "sep=;\n" + GERMAN,
    "quoted decimal commas": table('"{t:.3f}","{a:.3f}","{b:.3f}"\n').replace(".", ","),
    "titles": "Ward 3 export\nFilter,50 Hz\n\n" + table(),
    "line breaks in names": table(header='"time\n(s)","II\r\n(mV)","V5 \n\n[mV]"\n'),
    "a line break in the last name": table(header='time (s),II (mV),"V5\nmV"\n').encode("utf-16"),
    "a line break among the units": table(header='time,II,V5\n"seconds\nfrom the start",mV,mV\n'),
    "a title of several lines": table(header='"Ward 3\n1,2,3\n4,5,6",,\n' + HEADER),
    "a stray quote in a title": table(header='"Ward 3\n"time (s)","II (mV)","V5 (mV)"\n'),
    "a last cell of two lines": table("{t:.3f},{a:.3f},{b:.3f},rest\n", HEADER[:-1] + ",note\n")
    .replace("rest", '"lying\ndown"', 1)
    .replace("rest", '5" apart', 1),
    "units row": table(header="'Elapsed time','II','V5'\n'seconds','mV','mV'\n"),
    "aligned tabs": table(
        "{t:15.3f}\t{a:7.3f}\t{b:7.3f}\n", "   Elapsed time\t II\t V5\n (seconds)\t(mV)\t(mV)\n"
    ),
    "aligned spaces": table("{t:9.3f} {a:8.3f} {b:8.3f}\n", "# time_s II_mV V5_mV\n"),
    "spaces and a last comma": table("{t:.3f}, {a:+.3f}, {b:+.3f},\n"),
    "milliseconds": table("{ms:.0f},{a:.3f},{b:.3f}\n", "t_ms,II (mV),V5 (mV)\n"),
    "time last": table("{a:.3f},{b:.3f},{t:.6f}\n", "II (mV),V5 (mV),time (s)\n"),
    "coarse times": table("{t:.2f},{a:.3f},{b:.3f}\n"),
    "a column of text": table('{t:.3f},"rest, supine",{a:.3f},{b:.3f}\n', "time,note,II (mV),V5 (mV)\n"),
    "quotes in a text": table('{t:.3f},"""up"", then ""down""",{a},{b}\n', "time,note,II (mV),V5 (mV)\n"),
    "stated rate": table("{a:g},{b:g}\n", "# Sampling rate: 360 Hz\n# Units: mV\nII,V5\n"),
    "sample interval": table("{n},{a},{b}\n", "'sample interval','II','V5'\n'0.00277778 sec','mV','mV'\n"),
    "a patient's number": table("7,{t:.3f},{a},{b}\n", "patient_id,time,II (mV),V5 (mV)\n"),
    "pandas": FRAME.to_csv(),
    "savetxt": saved(FRAME.to_numpy(), delimiter=",", header=HEADER.strip()),
    "exponents": table("{t:.3f},{a:.6E},{b:.6E}\n"),
    "midnight": clocked("2021-12-31 23:59:58", "%Y-%m-%dT%H:%M:%S.%f"),
    "midnight, day first": clocked("2021-12-31 23:59:58", "%d/%m/%Y %H:%M:%S.%f"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_record_in_about_the_same_size(name, pack, plain_size):
    got = pack(SPELLINGS[name])
    assert (got.fs, got.leads, got.gains) == (360, [("II", "mV"), ("V5", "mV")], [200, 200])
    np.testing.assert_array_equal(got.values, MV)
    assert not got.warnings
    assert got.size < plain_size + 250


@pytest.mark.parametrize("fs", [125, 128, 130, 250, 256, 500, 512, 800, 1000, 2000, 1000 / 3])
def test_the_roundest_rate_explains_rounded_times(fs, pack):
    got = pack(table(fs=fs))
    assert (got.fs, len(got.values), got.warnings) == (pytest.approx(fs, rel=1e-12), N, "")


@pytest.mark.parametrize("fs", [360, 1000])
def test_gaps_in_time_are_missing_samples(fs, pack):
    keep = [n for n in range(N) if n != 100 and not 500 <= n < 900]
    expected = np.full_like(MV, np.nan)
    expected[keep] = MV[keep]
    got = pack(table(fs=fs, keep=keep))
    assert got.fs == fs
    np.testing.assert_array_equal(got.values, expected)
    counted = pack(table("{n},{a},{b}\n", "sample,II,V5\n", keep=keep), fs=fs)
    np.testing.assert_array_equal(counted.values, expected)


def test_a_clock_of_whole_seconds(pack):
    got = pack("time,ecg\n" + "".join(f"10:00:{n // 100:02},{x}\n" for n, x in enumerate(STEPS[:, 0])))
    assert (got.fs, len(got.values)) == (100, N)


@pytest.mark.parametrize("suffix", SUFFIXES["text"])
def test_a_table_named_after_a_wfdb_record_is_a_record_too(suffix, tmp_path):
    files = {
        "r.hea": b"r 1 360\nr.dat 16\n",
        "r.dat": bytes(20),
        f"r{suffix}": table(keep=range(99)).encode(),
    }
    pack_quietly(corpus.lay_out(files, tmp_path / "in"), tmp_path / "a.ecgz")
    with ecgarc.open(tmp_path / "a.ecgz") as archive:
        assert list(archive) == ["r", f"r{suffix}"]


def test_a_few_rows(pack):
    np.testing.assert_array_equal(pack(table("{a}\n", "", keep=range(12)), fs=360).values, MV[:12, :1])
    assert "too few to fix the rate" in pack(table(keep=range(3))).warnings
    assert pack(table(keep=range(3)), fs=360).fs == 360


def test_leads_in_rows_are_kept_with_a_warning(pack):
    assert "its samples run along its rows" in pack(saved(MV.T), fs=360).warnings


@pytest.mark.parametrize("row", [20, 99])
@pytest.mark.parametrize(
    ("header", "form", "note"),
    [
        ("time,note,II,V5\n", "{t:.3f},[{n}],{a},{b}\n", '"lying\ndown"'),
        ("time,II,V5,note\n", "{t:.3f},{a},{b},[{n}]\n", '"lying\nfor 5 min"'),
        ("II,V5,note\n", "{a},{b},[{n}]\n", '"lying\ndown"'),
    ],
)
def test_the_rest_of_a_quoted_cell_is_never_taken_for_a_row(header, form, note, row, pack, monkeypatch):
    monkeypatch.setattr(scan, "_BATCH_CELLS", 100 * len(header.split(",")))
    got = pack(table(form, header).replace(f"[{row}]", note), fs=360)
    assert not got.is_record
    assert "a quoted cell among its rows has a line break" in got.warnings


def test_missing_cells_in_any_spelling(pack):
    lines = table().splitlines()
    for row, mark in enumerate(["", "-", "NaN", "n/a", "#DIV/0!"], 1):
        lines[row] = lines[row].rpartition(",")[0] + "," + mark
    lines[9] = lines[9].rpartition(",")[0]
    got = pack("\n".join([*lines, "Total,12.5,99999.125"]))
    expected = MV.copy()
    expected[[0, 1, 2, 3, 4, 8], 1] = np.nan
    np.testing.assert_array_equal(got.values, expected)
    assert "column 3 has text that is no number in 1 of its rows, first in row 5" in got.warnings
    assert f"after row {N} (1) are kept" in got.warnings


@pytest.mark.parametrize("columns", [1, 2])
def test_arrays_from_pandas_keep_their_missing_rows(columns, pack):
    values = MV[:, :columns].copy()
    values[[0, 1, 50]] = np.nan
    got = pack(pd.DataFrame(values).to_csv(index=False), fs=360, units="mV")
    np.testing.assert_array_equal(got.values, values)
    assert got.leads[0] == ("0", "mV")


def test_one_column_with_decimal_commas_and_two_of_whole_numbers(pack):
    np.testing.assert_array_equal(pack(table("{a:.3f}\n", "").replace(".", ","), fs=360).values, MV[:, :1])
    np.testing.assert_array_equal(
        pack(saved(STEPS + 1024, fmt="%d", delimiter=","), fs=360).values, STEPS + 1024
    )


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_watch_export_gives_no_personal_details(quote, pack):
    entries = [("Name", "Xxxx Yyyy"), ("Date of Birth", "1 Jan 1901"), ("Sample Rate", "512 hertz")]
    entries += [("Lead", "Lead I"), ("Unit", "µV")]
    microvolts = np.round(STEPS[:, :1] * 1.0137, 3)
    text = "".join(f"{quote}{key}{quote},{quote}{value}{quote}\n" for key, value in entries) + "\n"
    got = pack(text + saved(microvolts, fmt="%.10g"), fs=500, units="mV")
    assert (got.fs, got.leads, list(got.comments)) == (512, [("Lead I", "µV")], [])
    np.testing.assert_array_equal(got.values, microvolts)
    assert got.warnings.splitlines() == [
        "In r.csv, its own rate of 512 Hz is used, and not the 500 Hz of --fs.",
        "In r.csv, its own unit µV is used, and not the mV of --units.",
    ]


@pytest.mark.parametrize("line", ["Name,Xxxx", "Patient,Xxxx Yyyy", "Date of Birth,1901-01-01"])
def test_a_personal_detail_right_above_the_rows_names_no_lead(line, pack):
    got = pack(table("{a},{b}\n", f"fs=360\n{line}\n"))
    assert [name for name, _ in got.leads] == ["signal 0", "signal 1"]


def test_a_chest_strap_with_nanoseconds_that_jitter(pack):
    jitter = np.random.default_rng(0).integers(-2000, 2000, N)
    stamps = 599616000000000000 + np.arange(N) * 10**9 // 130 + jitter
    got = pack(
        "sensor timestamp [ns];ecg [uV]\n" + saved(np.c_[stamps, STEPS[:, 0]], fmt="%d", delimiter=";")
    )
    assert (got.fs, got.leads, got.warnings) == (130, [("ecg", "uV")], "")
    np.testing.assert_array_equal(got.values, STEPS[:, :1])


def test_open_signals(pack):
    device = '{"sampling rate": 1000, "column": ["nSeq", "I1", "A2"], "label": ["A2"], "sensor": ["ECG"]}'
    text = f'# OpenSignals Text File Format\n# {{"00:00": {device}}}\n# EndOfHeader\n'
    values = np.c_[np.arange(N) % 16, np.arange(N) // 300 % 2, STEPS[:, 0] + 512]
    got = pack(text + saved(values, fmt="%d", delimiter="\t", newline="\t\n"), max_error="3adu")
    assert (got.fs, [name for name, _ in got.leads], got.warnings) == (1000, ["I1", "A2 ECG"], "")
    assert np.abs(got.values - values[:, 1:]).max(axis=0).tolist() == [0, 3]


@pytest.mark.parametrize("form", ["%.18e", "%.15g", "%r"])
@pytest.mark.parametrize(("gain", "baseline"), [(1716, 0), (327.675, -0.5)])
def test_floats_on_any_grid_go_through_the_codec(form, gain, baseline, pack, plain_size):
    values = (STEPS - baseline) / gain
    got = pack("".join(f"{form} {form}\n" % tuple(row) for row in values.tolist()), fs=360)
    assert got.gains == pytest.approx([gain, gain], rel=1e-12)
    np.testing.assert_allclose(got.values, values, rtol=1e-14)
    assert got.size < plain_size + 100


def test_floats_on_no_grid_are_read_exactly_from_the_text(pack):
    values = np.tile(MV, (20, 1)) * np.random.default_rng(0).normal(1, 0.01, (20 * N, 2))
    values[7, 1], values[8, 0] = np.nan, 1e-310
    got = pack(pd.DataFrame(values, columns=["I", "II"]).to_csv().encode("utf-16"), fs=360, max_prdn=2)
    np.testing.assert_array_equal(got.values, values)
    assert got.text == got.source
    assert "stays lossless" in got.warnings
    with ecgarc.open(got.path) as archive:
        np.testing.assert_array_equal(archive["r.csv"].read(21000, 22000), values[21000:22000])


@pytest.mark.parametrize(
    "name", ["pandas", "aligned spaces", "quoted decimal commas", "utf-16", "savetxt", "odd"]
)
def test_a_lossy_table_holds_the_decoded_values(name, pack):
    odd = table().replace(",0.000", ",-0.000").replace(",0.050", ",.05").replace(",0.100\n", ",\n")
    exact = pack(SPELLINGS.get(name, odd))
    lossy = pack(exact.source, max_error="20uV")
    assert 0 < np.nanmax(np.abs(lossy.values - exact.values)) <= 0.0200001
    again = pack(lossy.text)
    np.testing.assert_allclose(again.values, lossy.values, rtol=1e-14)
    assert again.fs == 360


def test_a_style_with_too_few_digits_stays_lossless(pack):
    got = pack(saved(MV * 1.0137 + 2, fmt="%.2e") + "1.23e-02 1.23e-02\n", fs=360, max_prdn=9)
    assert got.text == got.source
    assert "too few digits" in got.warnings


def test_decimal_commas_that_are_quoted_only_where_needed_stay_lossless(pack):
    text = table('{ms:.0f},"{a:g}"\n', "time (ms),II (mV)\n").replace('"0"', "0").replace(".", ",")
    got = pack(text, max_prdn=9)
    np.testing.assert_array_equal(got.values, MV[:, :1])
    assert got.text == got.source
    assert "only some of its numbers are in quotes" in got.warnings


def test_a_long_table_that_changes_on_the_way(pack, monkeypatch):
    monkeypatch.setattr(rows, "_READ_BYTES", 1001)
    values = np.r_[np.zeros((30000, 2)), np.tile(MV, (20, 1)), STEPS * 0.005]
    lines = (f"{n / 500:.3f},{a!r},{b!r}\r\n" for n, (a, b) in enumerate(values.tolist()))
    got = pack(HEADER + "".join(lines))
    assert (got.fs, got.gains) == (500, [200, 200])
    np.testing.assert_allclose(got.values, values, rtol=1e-15)


UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.0002, 0.006, N))
AMBIGUOUS = {
    "no time column": table("{a},{b}\n", ""),
    r"no unit \(in milliseconds it would show 250 Hz": table("{ms:.0f},{a},{b}\n", "time,II,V5\n", fs=250),
    "uneven at row": HEADER + saved(np.c_[UNEVEN, MV], fmt="%.4f", delimiter=","),
}


@pytest.mark.parametrize("cause", AMBIGUOUS)
def test_an_ambiguous_table_is_refused_by_name_and_kept_in_a_folder(cause, pack, tmp_path):
    kept = pack(AMBIGUOUS[cause])
    assert not kept.is_record
    assert "r.csv is kept as a plain file" in kept.warnings
    with pytest.raises(ecgarc.Error, match=f"{cause}.*--fs"):
        ecgarc.pack(tmp_path / "in/r.csv", tmp_path / "named.ecgz")
    np.testing.assert_array_equal(pack(AMBIGUOUS[cause], fs=250).values, MV)


def test_thousands_separators_are_not_taken_for_decimals(pack):
    got = pack(
        "time (s);II (uV)\n" + "".join(f"{n / 500};{5 * x + 400:,}\n" for n, x in enumerate(STEPS[:, 0]))
    )
    assert not got.is_record
    assert "column 2 have thousands separators" in got.warnings


AGES = np.random.default_rng(1).integers(18, 90, 300)
DAYS = pd.date_range("2020-01-01", periods=N)
NO_SIGNALS = {
    "empty": "",
    "prose": "Recorded at 360 Hz.\nThere are 48 records, of 30 minutes.\n" * 50,
    "records": "".join(f"{100 + n}\n" for n in range(300)),
    "checksums": "".join(f"{int(age) * 7919**15:064x} {n}.dat\n" for n, age in enumerate(AGES)),
    "diagnoses": "record,age,rhythm\n" + "".join(f"A{n:04},{age},AF\n" for n, age in enumerate(AGES)),
    "metadata": "ecg_id,age,height\n" + "".join(f"{n},{age},{150 + n % 40}\n" for n, age in enumerate(AGES)),
    "labels": "".join(f"A{n:04},{age % 9}\n" for n, age in enumerate(AGES)),
    "features": "QT (ms),R (mV)\n" + "".join(f"{350 + age},{age / 50}\n" for age in AGES),
    "beats": "".join(f"{n // 60}:{n % 60:02}.{age} {360 * n + age} N 0 0\n" for n, age in enumerate(AGES)),
    "dates": "".join(f"{age % 28 + 1:02}.01.2024\n" for age in AGES),
    "daily": "Date,Weight\n" + "".join(f"{day:%F},{70 + x}\n" for day, x in zip(DAYS, MV[:, 0], strict=True)),
    "binary": np.random.default_rng(2).bytes(20000),
}


@pytest.mark.parametrize("fs", [None, 360])
@pytest.mark.parametrize("name", NO_SIGNALS)
def test_what_is_no_signal_stays_a_plain_file_in_silence(name, fs, pack):
    got = pack(NO_SIGNALS[name], fs=fs)
    assert (got.is_record, got.warnings) == (False, "")


def test_numba_is_not_needed_to_see_that_a_table_is_no_signal(tmp_path):
    (tmp_path / "r.csv").write_text(NO_SIGNALS["metadata"])
    script = (
        "import sys, pathlib; from ecgarc.sources import text, folder, contract;"
        "f = folder.Folder(pathlib.Path('.')); list(f.walk(''));"
        "assert not text.FORMAT.describe(f, ['r.csv'], contract.Hints()).records and 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_no_codec_likes_longer_spans_than_a_table_is_checked_for():
    for codec in registry.ENTRIES:
        liked = registry.load(codec).span_samples(1e6, "max")
        assert min(liked, MAX_BLOCK_SAMPLES) <= limits.longest_span(1)


@pytest.mark.parametrize("n_rows", [1, 2, 3])
@pytest.mark.parametrize("row", ["{t:.3f},{a:.3f},{b:.3f}\n", "10:00:{t:06.3f},{a:.3f},{b:.3f}\n"])
def test_a_table_of_very_few_rows_packs_with_no_stray_warning(tmp_path, row, n_rows):
    content = table(row, keep=range(9, 9 + n_rows)).encode()
    pack_quietly(corpus.lay_out({"a.csv": content}, tmp_path), stream := io.BytesIO(), fs=360)
    assert ecgarc.open(stream).files["a.csv"] == content
