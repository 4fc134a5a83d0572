"""Recompute the papers' tables: `python -m tests.benchmarks.papers [--write] [TABLE...]`."""

from tests.benchmarks import pages
from tests.benchmarks.papers_tables import TABLES

if __name__ == "__main__":
    pages.main(__doc__, "published-methods.md", TABLES)
