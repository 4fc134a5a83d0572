import dataclasses
import os
import shutil

import pytest

import ecgarc
from ecgarc.operations.verify.report import facts, page
from tests.helpers import pack_quietly, tree, write_record
from tests.synthetic import ecg

HOSTILE = "</script><img src=x onerror=alert(1)><!--"
OFFLINE = ("background-networking", "component-update", "sync", "quic", "gpu")


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("ECGARC_REQUIRE_DATA") else pytest.skip)("no Chromium is on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in OFFLINE]
        with playwright.chromium.launch(executable_path=program, args=flags) as launched:
            yield launched


@pytest.fixture
def visit(browser):
    """Open a page, which must ask for no other file and raise no error or dialog."""
    trouble = []
    with browser.new_page() as tab:
        for event in ("pageerror", "console", "dialog"):
            tab.on(event, lambda happening: trouble.append(happening))

        def open_file(path):
            tab.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or trouble.append(r.url))
            tab.goto(path.as_uri())
            return tab

        yield open_file
    assert not trouble


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """The smaller a record's signal, the higher its PRDN under a bound in microvolts."""
    folder = tmp_path_factory.mktemp("database")
    for name, scale in (("r2", 1), ("r10", 4), ("r1", 2)):
        write_record(folder, name, ecg(20, seed=scale)[0] * scale, names=[HOSTILE, "V5"])
    return folder


def column(tab, head):
    heads = tab.locator("th").all_inner_texts()
    return tab.locator(f"td:nth-child({heads.index(head) + 1})").all_inner_texts()


def test_a_lossy_archive_against_its_source(visit, packed, database, tmp_path):
    result = ecgarc.verify(packed(database, max_rms="20uV")[0], against=database, report=tmp_path / "r.html")
    tab = visit(tmp_path / "r.html")
    assert tab.inner_text("#verdict h2") == "OK, and LOSSY"
    assert f"{result.source_bytes / result.archive_bytes:.2f} : 1" in tab.inner_text("#sizes")
    assert column(tab, "Record") == ["r2", "r1", "r10"]
    assert float(column(tab, "PRDN %")[0]) == pytest.approx(result.leads[0].metrics["prdn"], abs=1e-3)
    bars = tab.locator("#spread figure").first.locator("rect title").all_text_contents()
    assert sum(int(bar.rpartition(" ")[2]) for bar in bars) == 6
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth)") == [1620] * 3
    assert "against the original" in tab.inner_text("#strips")
    for order in (["r1", "r2", "r10"], ["r10", "r2", "r1"]):
        tab.get_by_role("button", name="Record").click()
        assert column(tab, "Record") == order


def test_text_from_a_record_stays_text(visit, tmp_path):
    write_record(tmp_path / "in", "r", ecg(5, leads=1)[0], names=[HOSTILE])
    pack_quietly(tmp_path / "in", tmp_path / "a&amp;.ecgz", max_prdn=5)
    ecgarc.verify(tmp_path / "a&amp;.ecgz", report=tmp_path / "r.html")
    tab = visit(tmp_path / "r.html")
    assert tab.inner_text("h1").endswith("a&amp;.ecgz")
    assert column(tab, "Worst lead") == [HOSTILE]
    assert HOSTILE in tab.inner_text("#strips figcaption")
    assert tab.locator("img").count() == 1


def test_a_lossless_archive_has_no_errors_to_show(visit, packed, database, tmp_path):
    ecgarc.verify(packed(database)[0], report=tmp_path / "r.html")
    tab = visit(tmp_path / "r.html")
    assert tab.locator("h2").all_inner_texts() == ["OK, and lossless", "Spread of sizes", "Records"]
    assert (column(tab, "State"), column(tab, "Duration")) == (["lossless"] * 3, ["0:20"] * 3)
    assert "PRDN" not in tab.inner_text("main")


def test_a_damaged_archive_names_its_record(visit, cli, packed, database, tmp_path):
    content = bytearray(packed(database)[0].read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "a.ecgz").write_bytes(content)
    assert cli("verify", "a.ecgz", "--report", "r.html").status == 1
    tab = visit(tmp_path / "r.html")
    assert tab.inner_text("#verdict h2").startswith("FAILED")
    assert "record r10" in tab.inner_text("#problems")
    assert (column(tab, "Record")[0], column(tab, "State")) == ("r10", ["FAILED", "lossless", "lossless"])


@pytest.mark.filterwarnings("ignore:The archive holds only a part")
@pytest.mark.parametrize("kept", [0.1, 0.6, 0.99])
def test_a_cut_archive_still_gets_its_report(packed, database, tmp_path, kept):
    content = packed(database, max_rms="20uV")[0].read_bytes()
    (tmp_path / "a.ecgz").write_bytes(content[: int(len(content) * kept)])
    assert not ecgarc.verify(tmp_path / "a.ecgz", against=database, report=tmp_path / "r.html")
    assert "<h2>FAILED" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_twenty_thousand_records_make_a_small_page(visit, packed, database, tmp_path):
    result = dataclasses.replace(ecgarc.verify(packed(database)[0]), records=20_000)
    rows = [
        facts.Row(f"p/{n}", "lossy", 10.0, 12, 11, 70.25, 1.25, "II", n / 7e3, 1.5) for n in range(20_000)
    ]
    (tmp_path / "r.html").write_text(
        page.render(result, ["big"], rows, [], has_source=False), encoding="utf-8"
    )
    assert (tmp_path / "r.html").stat().st_size < 2e6
    tab = visit(tmp_path / "r.html")
    assert tab.locator("*").count() < 1000
    tab.get_by_role("button", name="PRDN %").click()
    tab.click("#next")
    assert (tab.inner_text("#place"), column(tab, "Record")[0]) == ("51 to 100 of 20,000", "p/19949")
    tab.fill("#filter", "p/12345")
    assert column(tab, "PRDN %") == ["1.764"]


@pytest.mark.parametrize(
    ("name", "cause"), [("a.ecgz", "archive itself"), ("in/r.hea", "one of the sources")]
)
def test_even_force_spares_the_archive_and_the_source(cli, tmp_path, name, cause):
    pack_quietly(write_record(tmp_path / "in", "r", ecg(2)[0]), tmp_path / "a.ecgz")
    before = tree(tmp_path)
    assert cause in cli("verify", "a.ecgz", "--against", "in", "--report", name, "--force").err
    assert tree(tmp_path) == before
