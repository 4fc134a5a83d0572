"""Which files a WFDB header refers to."""

from __future__ import annotations

import itertools
import posixpath
import re
from collections.abc import Callable

from ecgarc.errors import InputError
from ecgarc.sources.folder import Folder
from ecgarc.sources.registry import SUFFIXES
from ecgarc.sources.wfdb import header
from ecgarc.sources.wfdb.header import NO_FILE, Header

MAX_HEADER_BYTES = 1 << 24
# Records of their own, archives, and signal files, which only a header can claim.
_NEVER_ANNOTATIONS = (*itertools.chain(*SUFFIXES.values()), ".ecgz", ".dat")


def is_header(name: str) -> bool:
    return name.lower().endswith(".hea")


def is_portable_name(name: str) -> bool:
    """Whether other WFDB readers open a record of this name."""
    return re.fullmatch(r"[-\w]+", name, re.ASCII) is not None


def record_name(file: str) -> str:
    """The name of a record that this file gives. Only a WFDB header drops its suffix."""
    return file[: -len(".hea")] if is_header(file) else file


def read_header(folder: Folder, name: str) -> Header:
    if folder.entries[name].size > MAX_HEADER_BYTES:
        raise InputError(f"a header may have at most {MAX_HEADER_BYTES} bytes")
    return header.parse(folder.read(name))


def resolve(
    beside: str, wanted: str, exists: Callable[[str], bool], respell: Callable[[str], str | None]
) -> str | None:
    """Find the file that the header `beside` calls `wanted`: as named, by its bare name, then in another case."""
    parent = posixpath.dirname(beside)
    wanted = wanted.replace("\\", "/")
    as_named = posixpath.normpath(posixpath.join(parent, wanted))
    bare = posixpath.join(parent, posixpath.basename(wanted))
    if exists(as_named):
        return as_named
    return bare if exists(bare) else respell(bare)


def signal_files(folder: Folder, name: str) -> list[str]:
    """The signal files of the header `name` that exist."""
    return _referred_to(folder, name)[0]


def side_files(folder: Folder, name: str) -> list[str]:
    """The files named after the header `name`, among which are its annotations."""
    return [other for other in folder.namesakes(name) if not other.lower().endswith(_NEVER_ANNOTATIONS)]


def companions(folder: Folder, name: str) -> list[str]:
    signals, segments = _referred_to(folder, name)
    found = side_files(folder, name) + signals
    for segment in segments:
        found += [segment, *signal_files(folder, segment), *side_files(folder, segment)]
    return found


def _referred_to(folder: Folder, name: str) -> tuple[list[str], list[str]]:
    """The signal files and the segments' headers that exist."""
    small = folder.entries[name].size <= MAX_HEADER_BYTES
    has_segments, wanted = header.references(folder.read(name) if small else b"")
    spelled = (f"{each}.hea" if has_segments else each for each in wanted if each != NO_FILE)
    found = [file for each in spelled if (file := resolve(name, each, folder.has_file, folder.respell))]
    return ([], found) if has_segments else ([file for file in found if not is_header(file)], [])
