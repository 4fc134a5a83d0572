"""Phrases that messages share."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Iterable

_NAMES_SEARCHED, _NAMES_SHOWN = 5000, 8


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(names: Iterable[str], most: int = 5) -> str:
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def suggestion(name: str, names: Iterable[str]) -> str:
    """A sentence with the names that the user may have meant."""
    known = list(itertools.islice(names, _NAMES_SEARCHED))
    if len(known) > _NAMES_SHOWN and (close := difflib.get_close_matches(name, known, 3)):
        return f"Did you mean {' or '.join(map(repr, close))}?"
    more = ", ..." if len(known) > _NAMES_SHOWN else ""
    return f"It has {', '.join(map(repr, known[:_NAMES_SHOWN]))}{more}." if known else "It has none."
