"""Sorts the files to be packed into groups, each of which becomes one bundle."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ecgarc.errors import InputError
from ecgarc.sources import registry
from ecgarc.sources.contract import SAME_RATE, AmbiguousError, Found, Hints
from ecgarc.sources.folder import Folder
from ecgarc.sources.wfdb import files as wfdb_files

_LOOSE_FILES_IN_A_GROUP = 32
# Formats in which people keep signals, and compressed forms of those that are read.
_UNREAD_SUFFIXES = (
    *(".npz", ".h5", ".hdf5", ".parquet", ".feather", ".xls", ".xlsx", ".wav"),
    *(".acq", ".adicht", ".dcm", ".ecg", ".fif", ".gdf", ".scp", ".xdf"),
    *(f"{suffix}.gz" for suffixes in registry.SUFFIXES.values() for suffix in suffixes),
)
_UNREAD = "only WFDB, EDF, MATLAB, .npy and text files are read as records"


class Group(NamedTuple):
    names: Sequence[str]
    format: str | None = None
    """None for files that no format claims."""
    main: str | None = None
    """The file that has the most of the others as its companions."""


def with_companions(folder: Folder, name: str) -> list[str]:
    """A file that the user named, and all that belongs with it. A signal file stands for its record."""
    if registry.format_of(name) != "wfdb":
        for header in folder.namesakes(name):
            if registry.format_of(header) == "wfdb" and name in wfdb_files.signal_files(folder, header):
                name = header
                break
    format_name = registry.format_of(name)
    return [name, *(_companions(folder, format_name, name) if format_name else ())]


def groups(folder: Folder, names: Sequence[str]) -> Iterator[Group]:
    """Yield groups that hold each of `names` once, in the order of their first files."""
    wanted = set(names)
    joined: dict[str, list[str]] = {}
    formats: dict[str, str] = {}
    reach: dict[str, int] = {}
    claims = [(registry.format_of(name), name) for name in names if not folder.entries[name].is_folder]
    for format_name in registry.SUFFIXES:
        for name in (name for claimant, name in claims if claimant == format_name):
            if formats.setdefault(name, format_name) == format_name:
                others = [other for other in _companions(folder, format_name, name) if other in wanted]
                reach[name] = len(others)
                _join(
                    joined, [name, *(x for x in others if formats.setdefault(x, format_name) == format_name)]
                )
    loose = []
    for name in names:
        if name not in formats:
            loose.append(name)
            if len(loose) == _LOOSE_FILES_IN_A_GROUP:
                yield Group(loose)
                loose = []
        elif members := joined.pop(name):
            members.sort()
            yield Group(members[:], formats[name], max(members, key=lambda member: reach.get(member, -1)))
            members.clear()
    if loose:
        yield Group(loose)


def describe(folder: Folder, group: Group, hints: Hints, named: Collection[str] = ()) -> Found:
    """Find the records in `group`. What can't be read is kept as plain files, with a warning.

    An ambiguous file that is among the `named` ones is refused instead.
    """
    if group.format is None:
        unread = [name for name in group.names if name in named and name.lower().endswith(_UNREAD_SUFFIXES)]
        return Found(group.names, warnings=[_plain_warning(name, _UNREAD) for name in unread])
    try:
        found = registry.load(group.format).describe(folder, group.names, hints)
    except InputError as error:
        name = main_file(group)
        if isinstance(error, AmbiguousError) and name in named:
            raise InputError(f"Can't pack {name} as a record: {error}.") from None
        return as_plain(group, str(error))
    if found.why_no_record and main_file(group) in named:
        return as_plain(group, found.why_no_record)
    return dataclasses.replace(found, warnings=[*_overruled(found, hints), *found.warnings])


def _overruled(found: Found, hints: Hints) -> Iterator[str]:
    for record in found.records:
        if hints.fs and record.leads and not math.isclose(record.fs, hints.fs, rel_tol=SAME_RATE):
            own = f"its own rate of {record.fs:g} Hz"
            yield f"In {record.name}, {own} is used, and not the {hints.fs:g} Hz of --fs."


def main_file(group: Group) -> str:
    return group.main or group.names[0]


def as_plain(group: Group, cause: str) -> Found:
    return Found(group.names, warnings=[_plain_warning(main_file(group), cause)])


def _plain_warning(name: str, cause: str) -> str:
    return f"{name} is kept as a plain file: {cause}."


def _companions(folder: Folder, format_name: str, name: str) -> Sequence[str]:
    find = registry.load(format_name).companions
    return find(folder, name) if find else ()


def _join(joined: dict[str, list[str]], names: list[str]) -> None:
    """Merge the groups of `names`. All members of a group share one list."""
    group = max((joined.setdefault(name, [name]) for name in names), key=len)
    for name in names:
        if (other := joined[name]) is not group:
            group += other
            joined.update(dict.fromkeys(other, group))


def record_name(group: Group) -> str | None:
    """What the group's main record will be called, if it has one, without reading its samples."""
    return None if group.format is None else wfdb_files.record_name(main_file(group))
