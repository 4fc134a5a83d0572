"""The page's HTML. All text from an archive passes through `_text`, or reaches the table as JSON."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import math
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING

from rich import filesize

from ecgarc._version import __version__
from ecgarc._words import counted, listing
from ecgarc.operations.excerpt import legible, timestamp
from ecgarc.operations.verify.remeasure import beats_sentence
from ecgarc.operations.verify.report import facts
from ecgarc.operations.verify.report.spread import histogram
from ecgarc.operations.verify.report.strips import Strip

if TYPE_CHECKING:
    from ecgarc.operations.verify import VerifyReport

_PROBLEMS_SHOWN = 200
# The head of each field of facts.Row, and its decimals or how else it is shown.
_COLUMNS = (
    ("Record", "text"),
    ("State", "text"),
    ("Duration", "clock"),
    ("Leads", 0),
    ("Beats", 0),
    ("Beats a minute", 0),
    ("Bits a sample", 2),
    ("Worst lead", "text"),
    ("PRDN %", 3),
    ("PRD %", 3),
    ("Largest error µV", 1),
    ("% of bound", 1),
    ("R-peaks changed", 0),
)


def render(
    result: VerifyReport,
    names: Sequence[str],
    rows: Sequence[facts.Row],
    strips: Sequence[Strip],
    *,
    has_source: bool,
) -> str:
    style, script = (
        resources.files(__package__).joinpath(f"page.{end}").read_text("utf-8") for end in ("css", "js")
    )
    policy = f"default-src 'none'; img-src data:; style-src '{_hash(style)}'; script-src '{_hash(script)}'"
    title = _text(listing(names, 3))
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{'OK' if result.ok else 'FAILED'}: {title}</title><style>{style}</style></head>",
        f"<body><main><h1>{title}</h1>",
        _verdict(result, has_source),
        _sizes(result),
        _list("problems", "Problems", [str(problem) for problem in result.problems]),
        _list("warnings", "Warnings", result.warnings),
        _spread(result, rows, has_source),
        _strips(strips, has_source),
        _table(rows, result.records),
        f"<footer>Written by ecgarc {__version__}.</footer></main><script>{script}</script></body></html>",
    ]
    return "\n".join(filter(None, parts)) + "\n"


def _text(text: str) -> str:
    return html.escape(legible(text))


def _hash(content: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()


def _verdict(result: VerifyReport, has_source: bool) -> str:
    if not result.ok:
        state, head = "failed", f"FAILED: {counted(len(result.problems), 'problem')}"
        meaning = "Keep your originals."
    elif result.lossy_records:
        state, head, share = "lossy", "OK, and LOSSY", f"{result.lossy_records:,} of {result.records:,}"
        meaning = f"Nothing is damaged. Records that can't be restored exactly: {share}."
    else:
        state, head, meaning = "lossless", "OK, and lossless", "Every file unpacks byte for byte."
    scope = "" if has_source else " It was not compared with its source: --against does that."
    return (
        f'<section id="verdict" class="{state}"><h2>{head}</h2><p>{meaning}</p>'
        f'<p class="muted">Checked {_text(", ".join(result.checked))}.{scope}</p></section>'
    )


def _sizes(result: VerifyReport) -> str:
    figures = {"Records": f"{result.records:,}", "Files": f"{result.files:,}"}
    figures |= {
        "Source": filesize.decimal(result.source_bytes),
        "Archive": filesize.decimal(result.archive_bytes),
    }
    if result.source_bytes and result.archive_bytes:
        figures["Ratio"] = f"{result.source_bytes / result.archive_bytes:,.2f} : 1"
    cells = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items())
    return f'<dl id="sizes">{cells}</dl>'


def _list(name: str, head: str, sentences: Sequence[str]) -> str:
    if not sentences:
        return ""
    items = "".join(f"<li>{_text(sentence)}</li>" for sentence in sentences[:_PROBLEMS_SHOWN])
    more = len(sentences) - _PROBLEMS_SHOWN
    rest = f"<p>And {more:,} more, which <code>ecgarc verify --json</code> lists.</p>" * (more > 0)
    return f'<section id="{name}"><h2>{head}</h2><ul>{items}</ul>{rest}</section>'


def _spread(result: VerifyReport, rows: Sequence[facts.Row], has_source: bool) -> str:
    figures = (
        histogram("PRDN, %", "lead", (lead.metrics["prdn"] for lead in result.leads))
        + histogram("Largest error, µV", "lead", map(facts.microvolts, result.leads))
        + histogram("Bits a sample", "record", (row.bits_per_sample for row in rows))
    )
    if not figures:
        return ""
    head, words = "Spread of sizes", ""
    if result.leads:
        head = "Spread of errors and sizes"
        words = (
            f"The errors of the lossy leads, {'measured from the source' if has_source else 'from the index'}. "
            "PRDN is the error against the signal about its mean: under 2% is very good, and 2 to 9% good."
        )
    if result.beats:
        words += f" {beats_sentence(result.beats)}"
    lead_in = f'<p class="muted">{words}</p>' if words else ""
    return f'<section id="spread"><h2>{head}</h2>{lead_in}<div>{figures}</div></section>'


def _strips(strips: Sequence[Strip], has_source: bool) -> str:
    if not strips:
        return ""
    figures = []
    for lead, loss, start, stop, png in strips:
        place = f"{_text(lead.record)}, lead {_text(lead.lead)}, {timestamp(start)} to {timestamp(stop)}"
        figures.append(
            f"<figure><figcaption><b>{place}</b> PRDN {lead.metrics['prdn']:.3f}% over the lead, "
            f"{lead.metrics['worst_block_prdn']:.3f}% in its worst block. Packed with {_text(loss)}.</figcaption>"
            f'<img alt="ECG strip of {place}" src="data:image/png;base64,{base64.b64encode(png).decode()}"></figure>'
        )
    words = (
        "Each is drawn against the original, around the largest error in the lead's worst block."
        if has_source
        else "Each shows the start of the lead's worst block. Pass --against to see the original and the error."
    )
    return (
        f'<section id="strips"><h2>Worst strips</h2><p class="muted">{words}</p>{"".join(figures)}</section>'
    )


def _table(rows: Sequence[facts.Row], n_records: int) -> str:
    """The script draws a page of rows at a time, so the number of records hardly slows the browser."""
    if not rows:
        return ""
    columns = [[_json_value(value) for value in column] for column in zip(*rows, strict=True)]
    used = [(*head, values) for head, values in zip(_COLUMNS, columns, strict=True) if set(values) != {None}]
    data = json.dumps(used, separators=(",", ":")).replace("<", "\\u003c")
    unlisted = n_records - len(rows)
    note = f'<p class="muted">The index gives no figures for {unlisted:,} more.</p>' * (unlisted > 0)
    return (
        f'<section id="records"><h2>Records</h2>{note}<noscript>This table needs JavaScript.</noscript>'
        '<nav><input id="filter" type="search" placeholder="Filter by name or state" aria-label="Filter">'
        '<span id="place" role="status"></span><button id="previous">Previous</button><button id="next">Next</button>'
        "</nav><div><table><thead><tr></tr></thead><tbody></tbody></table></div>"
        f'<script id="columns" type="application/json">{data}</script></section>'
    )


def _json_value(value: object) -> object:
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return legible(value) if isinstance(value, str) else value
