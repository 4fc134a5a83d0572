"""Prints a benchmark's tables as Markdown, and puts them into the page of the manual that shows them."""

import argparse
import re
from pathlib import Path

from tests.realdata import ROOT

DOCS = Path(__file__).resolve().parents[2] / "docs"


def markdown(rows):
    heading, *body = rows
    lines = [heading, ["---"] * len(heading), *body]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def replace_table(page, name, table):
    """Put `table` between the page's markers for `name`."""
    opening, closing = f"<!-- table: {name} -->\n", "<!-- end -->"
    found = re.search(f"{opening}(.*?){closing}", page, flags=re.DOTALL)
    if not found:
        raise LookupError(f"The page has no markers for the table {name}.")
    return page[: found.start(1)] + table + page[found.end(1) :]


def main(description, page_name, tables):
    """`tables` maps names to functions that return rows, the first of which is the heading."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}; default all")
    parser.add_argument("--write", action="store_true", help=f"also rewrite them in docs/{page_name}")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.tables) - set(tables)):
        parser.error(f"there is no table {unknown[0]}; the tables are {', '.join(tables)}")
    if not all((ROOT / "data" / database).is_dir() for database in ("mitdb", "ptbdb")):
        parser.error("set ECGARC_DATA to a folder that holds data/mitdb and data/ptbdb")
    for name in arguments.tables or tables:
        table = markdown(tables[name]())
        print(f"{name}\n\n{table}", flush=True)
        if arguments.write:
            page = DOCS / page_name
            page.write_text(
                replace_table(page.read_text(encoding="utf-8"), name, table), encoding="utf-8", newline="\n"
            )
