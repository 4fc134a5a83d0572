"""The papers' figures on real records, and the `wavelet` codec against them."""

from statistics import fmean

import pytest

from tests.benchmarks import pages, papers_runs
from tests.benchmarks import papers_figures as paper
from tests.benchmarks import papers_tables as tables
from tests.benchmarks.papers_runs import load, matched, run
from tests.realdata import need

WITHIN = 0.15


@pytest.fixture
def mitdb():
    need("data/mitdb")


def test_the_page_has_a_place_for_every_table():
    page = (pages.DOCS / "published-methods.md").read_text(encoding="utf-8")
    table = pages.markdown([["a", "b"], [1, 2]])
    for name in tables.TABLES:
        rewritten = pages.replace_table(page, name, table)
        assert f"{name} -->\n| a | b |\n| --- | --- |\n| 1 | 2 |\n<!-- end -->" in rewritten
        assert rewritten.count("<!-- table: ") == len(tables.TABLES)


def test_turning_point_gives_aquinas_cr_but_not_without_error():
    need("data/ptbdb")
    for excerpt in tables.aquinas_excerpts():
        ours = run("turning-point", excerpt)
        assert ours.cr() == pytest.approx(2, abs=0.001)
        assert 0.2 < ours.prd() < 1


@pytest.mark.parametrize(("record", "prd", "cr"), paper.ALESANCO_FIRST_LEAD)
def test_beat_template_reaches_alesancos_table_3(mitdb, record, prd, cr):
    # On record 117 our implementation does better than the paper's.
    most = 1.5 if record == 117 else 1 + WITHIN
    assert 1 - WITHIN < tables.at_first_lead_prd(record, prd).cr() / cr < most


def test_skeleton_reproduces_negoitas_error_and_number_of_points(mitdb):
    ours = tables.skeleton_runs()
    assert fmean(one.prd() for one in ours) == pytest.approx(paper.NEGOITA_PRD, rel=0.03)
    assert fmean(one.prdn() for one in ours) == pytest.approx(paper.NEGOITA_PRDN, rel=0.03)
    per_point = fmean(10_000 / positions.size for positions, _ in tables.skeleton_points())
    assert per_point == pytest.approx(paper.NEGOITA_CR_BEFORE_LZW, rel=0.06)


def test_dwt_huffman_reproduces_nandis_haar_figure(mitdb):
    assert run("dwt-huffman", tables.nandi_excerpt()).cr() == pytest.approx(
        paper.NANDI["haar"][0], rel=WITHIN
    )


def test_jhas_preprocessing_alone_exceeds_their_prd(mitdb):
    assert tables.jha_preprocessing_prd() == pytest.approx(1.32, abs=0.02)


@pytest.mark.parametrize("name", papers_runs.PUBLISHED)
def test_wavelet_is_smaller_at_equal_distortion(mitdb, name):
    for record in (100, 119, 203, 232):
        ours = run(name, load("mitdb", record, 65_536))
        rival = matched(ours)
        assert (rival.energy() <= ours.energy()).all()
        assert rival.size < ours.size


@pytest.mark.parametrize("record", paper.ALESANCO_CR)
def test_wavelet_beats_alesancos_table_2(mitdb, record):
    excerpt = tables.alesanco_excerpt(record)
    for rms_uv, cr in zip(paper.ALESANCO_RMS_UV, paper.ALESANCO_CR[record], strict=True):
        ours = run("wavelet", excerpt, excerpt.energy_at_rms(rms_uv))
        assert ours.rms_uv() <= rms_uv
        assert ours.cr() > cr, f"at {rms_uv} µV"


def test_wavelet_beats_negoitas_mean(mitdb):
    ours = tables.wavelet_at_negoitas_prds()
    assert fmean(one.prd() for one in ours) <= paper.NEGOITA_PRD + 0.005
    assert fmean(one.cr(tables.NEGOITA_BITS) for one in ours) > paper.NEGOITA_CR
