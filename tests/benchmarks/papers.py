"""Recompute the papers' tables: `python -m tests.benchmarks.papers [--write] [TABLE...]`."""

import argparse
import re
from pathlib import Path

from tests.benchmarks.papers_tables import TABLES
from tests.realdata import ROOT

PAGE = Path(__file__).resolve().parents[2] / "docs" / "published-methods.md"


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


def main():
    parser = argparse.ArgumentParser(description="Recompute the papers' tables, and print them as Markdown.")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; default all")
    parser.add_argument("--write", action="store_true", help=f"also rewrite them in docs/{PAGE.name}")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.tables) - set(TABLES)):
        parser.error(f"there is no table {unknown[0]}; the tables are {', '.join(TABLES)}")
    if not all((ROOT / "data" / database).is_dir() for database in ("mitdb", "ptbdb")):
        parser.error("set ECGARC_DATA to a folder that holds data/mitdb and data/ptbdb")
    for name in arguments.tables or TABLES:
        table = markdown(TABLES[name]())
        print(f"{name}\n\n{table}", flush=True)
        if arguments.write:
            page = replace_table(PAGE.read_text(encoding="utf-8"), name, table)
            PAGE.write_text(page, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
