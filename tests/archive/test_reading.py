import io
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ecgarc
from ecgarc.dsp.qrs import detect
from tests.helpers import tree
from tests.synthetic import ecg

LONG = ecg(200, seed=2)[0]


@pytest.fixture
def archive(packed, database):
    with ecgarc.open(packed(database)[0]) as opened:
        yield opened


def test_an_archive_is_a_mapping_of_records_and_one_of_files(archive, database):
    assert (list(archive), len(archive)) == (["a", "b", "long", "ward/c"], 4)
    assert ("a" in archive, "a.hea" in archive, 5 in archive, archive.get("x")) == (True, False, False, None)
    assert (dict(archive.files), len(archive.files)) == (tree(database), 10)
    assert repr(archive).endswith("db.ecgz': 4 records, lossless>")
    assert repr(archive["a"]) == "<ecgarc.Record 'a': 10 s at 360 Hz, lossless, leads ['II', 'V5']>"
    with pytest.raises(KeyError, match="no record 'c'. It has 'a', 'b', 'long', 'ward/c'"):
        archive["c"]


def test_a_record_describes_itself(archive):
    record = archive["long"]
    lead = record.leads[1]
    assert (record.fs, record.n_samples, record.duration, record.files) == (
        360,
        72_000,
        200,
        ["long.dat", "long.hea"],
    )
    assert (lead.name, lead.units, lead.fs, lead.n_samples, lead.gain, lead.baseline) == (
        "V5",
        "mV",
        360,
        72_000,
        200,
        0,
    )
    assert [lead.metrics[key] for key in ("prd", "prdn", "rms", "max_error", "wedd", "snr")] == [0] * 5 + [
        np.inf
    ]
    assert lead.metrics["cr"] * lead.metrics["bits_per_sample"] == pytest.approx(16)
    np.testing.assert_array_equal(record.r_peaks, detect(LONG.T, 360))
    intervals = np.diff(record.r_peaks) / 0.36
    assert record.metrics == pytest.approx(
        {
            "duration": 200,
            "beats": detect(LONG.T, 360).size,
            "heart_rate": 60_000 / intervals.mean(),
            "sdnn": intervals.std(ddof=1),
            "rmssd": np.sqrt(np.mean(np.diff(intervals) ** 2)),
        }
    )


def test_any_window_of_any_leads(archive):
    record, rng = archive["long"], np.random.default_rng(0)
    edges = [(0, 0), (0, 72_000), (72_000, 72_000), (14_399, 14_401), (14_400, 14_500), (14_500, 28_800)]
    for start, stop in edges + np.sort(rng.integers(0, 72_001, (30, 2))).tolist():
        leads = rng.integers(0, 2, rng.integers(1, 4))
        digital = record.read(start, stop, leads=leads, physical=False)
        assert digital.dtype == np.int32
        np.testing.assert_array_equal(digital, LONG.T[start:stop, leads])
        digital[:] = 0
        np.testing.assert_array_equal(record.read(start, stop, leads=leads), LONG.T[start:stop, leads] / 200)
    np.testing.assert_array_equal(record.read_seconds(10, 20.5, leads="v5"), LONG.T[3600:7380, 1:] / 200)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda r: r.read(-1), "which has 0 to 3600"),
        (lambda r: r.read(0, 3601), "which has 0 to 3600"),
        (lambda r: r.read(5, 4), "aren't a window"),
        (lambda r: r.read(0.5), "use read_seconds"),
        (lambda r: r.read_seconds(0, 11), "lasts 10 s"),
        (lambda r: r.read_seconds(float("nan")), "finite"),
        (lambda r: r.read(leads=["V1"]), "Its leads are 'II', 'V5'"),
        (lambda r: r.read(leads=2), "no lead 2"),
        (lambda r: r.read(leads=[]), "empty"),
        (lambda r: r.annotations(), "has no annotations"),
    ],
)
def test_a_wrong_request_names_the_right_ones(archive, read, message):
    with pytest.raises(ecgarc.Error, match=message):
        read(archive["a"])


def test_a_closed_archive_says_so(archive):
    record = archive["a"]
    archive.close()
    for use in (record.read, lambda: archive["b"], lambda: record.r_peaks):
        with pytest.raises(ecgarc.InputError, match="is closed"):
            use()


def test_a_file_object_stays_the_callers(packed, database):
    file = io.BytesIO(packed(database)[0].read_bytes())
    with ecgarc.open(file, jobs=1) as archive:
        np.testing.assert_array_equal(archive["long"].read(physical=False), LONG.T)
        with pytest.raises(ecgarc.InputError, match="can't be pickled"):
            pickle.dumps(archive)
    assert not file.closed


def test_what_is_no_archive_is_refused(database):
    for location, message in [
        (database / "a.dat", "not an ecgarc archive"),
        (database / "nothing", "no archive at"),
        (database, "holds no .ecgz files"),
        (io.StringIO(), "binary mode"),
    ]:
        with pytest.raises(ecgarc.InputError, match=message):
            ecgarc.open(location)


def is_right(record, start):
    return np.array_equal(record.read(start, start + 50_000, physical=False), LONG.T[start : start + 50_000])


def test_threads_share_an_archive(archive):
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda start: is_right(archive["long"], start), range(0, 20_000, 250)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system has no fork")
def test_forks_share_an_archive_whose_threads_have_run(packed, database, request):
    file = packed(database)[0].open("rb")
    request.addfinalizer(file.close)
    archive = ecgarc.open(file)

    def child():
        raise SystemExit(not all(is_right(archive["long"], start) for start in range(0, 20_000, 1000)))

    assert is_right(archive["long"], 0)
    children = [multiprocessing.get_context("fork").Process(target=child) for _ in range(3)]
    for process in children:
        process.start()
    for process in children:
        process.join(60)
    assert [process.exitcode for process in children] == [0, 0, 0]


def test_records_are_pickled_by_name(archive):
    data = pickle.dumps(archive["long"])
    assert len(data) < 500
    assert is_right(pickle.loads(data), 7)


def test_the_table_has_a_row_for_each_record_or_lead(archive):
    table = archive.table()
    assert list(table.index) == list(archive)
    assert table.loc["long", ["duration", "beats", "n_leads", "prdn"]].tolist() == [
        200,
        detect(LONG.T, 360).size,
        2,
        0,
    ]
    leads = archive.table(per_lead=True).set_index(["record", "lead"])
    assert leads.loc[("ward/c", "V5"), "cr"] == archive["ward/c"].leads[1].metrics["cr"]


def test_a_batch_is_the_windows_stacked(archive):
    batch = archive.read_batch(["a", ("long", 20_000, 23_600), "ward/c"], leads=["V5"], dtype="float32")
    expected = [archive["a"].read(), archive["long"].read(20_000, 23_600), archive["ward/c"].read()]
    np.testing.assert_array_equal(batch, np.stack(expected)[:, :, 1:].astype(np.float32), strict=True)
    with pytest.raises(ecgarc.InputError, match="a gives 3600 samples.* and long 72000"):
        archive.read_batch(["a", "long"])


def test_a_batch_does_not_mix_units(tmp_path):
    for name, units in [("a", "mV"), ("b", "uV"), ("c", "µV")]:
        ecgarc.write(tmp_path / "a.ecgz", LONG.T[:99], fs=360, units=units, name=name, append=True)
    assert ecgarc.open(tmp_path / "a.ecgz").read_batch(["b", "c"]).shape == (2, 99, 2)
    with pytest.raises(ecgarc.InputError, match="a has mV, mV; b has uV, uV"):
        ecgarc.open(tmp_path / "a.ecgz").read_batch(["a", "b"])


def test_a_dask_array_reads_lazily(archive):
    lazy = archive["long"].to_dask(physical=False, chunk_samples=30_000)
    assert lazy.chunks == ((30_000, 30_000, 12_000), (2,))
    np.testing.assert_array_equal(lazy.compute(), LONG.T)
    np.testing.assert_array_equal(lazy[29_000:31_000:7, 1].compute(), LONG[1, 29_000:31_000:7])
    np.testing.assert_array_equal(lazy[::-3].compute(), LONG.T[::-3])
