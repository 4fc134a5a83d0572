"""Holds the layout to spec/sources/text.md."""

import re
from pathlib import Path

import numpy as np
import pytest

from ecgarc.model import MISSING, Binding, Channel
from ecgarc.sources.text import params, spelling
from ecgarc.sources.text.body import RowsBody
from ecgarc.sources.text.params import Column, Dialect, Line, Style, Template

SPEC = Path(__file__).parents[2] / "spec/sources/text.md"


def test_the_worked_example():
    style = Style(decimals=3, least=3)
    columns = (
        Column(params.STAMP, style, Line(0, 25, 4, 9)),
        Column(params.LEAD, style, Line(slope=5), before=b",", blank=b"NaN"),
    )
    template = params.TEMPLATE.build(Template(Dialect(0, ord(","), True, 2), columns, b"\n"))
    body = RowsBody(Binding(0, params.CODED, template, 1, 0, 0), [Channel()])
    residue = bytes.fromhex(re.search(r"The residue `([0-9a-f ]+)`", SPEC.read_text("utf-8"))[1])
    samples, text = [np.int32([-29, 0, 240])], b"0.000,-0.145\n0.003,-0.000\n0.006,1.200\n"
    assert body.render(samples, 0, residue) == text
    assert body.residue(text, samples, 0) == residue
    assert body.render([np.int32([MISSING, 1, 240])], 0, residue) == b"0.000,NaN\n0.003,0.005\n0.006,1.200\n"


@pytest.mark.parametrize(
    ("style", "value", "cell"),
    [
        (Style("d", ord(","), 3, 0), -1200, "-1,2"),
        (Style("d", decimals=3), 2000, "2"),
        (Style("d", decimals=1, least=3, digits=2, plus=True), 15, "+01.500"),
        (Style("d", decimals=2, digits=0), 5, ".05"),
        (Style("d"), -(2**63), "-9223372036854775808"),
        (Style("m", decimals=3, least=3), 3599999, "59:59.999"),
        (Style("m", decimals=3, least=3), 3600000, "1:00:00.000"),
        (Style("h", digits=2), 61, "00:01:01"),
        (Style("r"), 5e-5, "5e-05"),
        (Style("r"), -0.0, "-0.0"),
        (Style("E", ord(","), 2), -0.145, "-1,45E-01"),
        (Style("f", decimals=1), 2.0**64, "0.0"),
        (Style("g", decimals=6), float("nan"), "0"),
    ],
)
def test_spelling(style, value, cell):
    assert spelling.spell(np.array([value]).view(np.int64), style).cells() == [cell.encode()]
