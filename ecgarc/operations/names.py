"""File names that mean something else on Windows or macOS."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator

_WINDOWS_REFUSES = re.compile(
    r'[<>:"\\|?*\x00-\x1f]|[. ](?:/|$)|(?:^|/)(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[0-9¹²³]) *(?:[./]|$)',
    re.IGNORECASE,
)


def windows_refuses(name: str) -> bool:
    """Whether Windows would refuse `name`, or take it for a device, a drive, a stream or another folder."""
    return bool(_WINDOWS_REFUSES.search(name))


def portability_warnings(names: Iterable[str]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name in names:
        folded = name.lower() if name.isascii() else unicodedata.normalize("NFD", name).casefold()
        folded = "/".join(part.rstrip(". ") for part in folded.split("/"))
        if (other := seen.setdefault(name if folded == name else folded, name)) != name:
            yield f"{other} and {name} are one name on Windows or macOS, where they can't both be unpacked."
        elif windows_refuses(name):
            yield f"{name} isn't a valid name on Windows, where it can't be unpacked."
