"""The public interface as lines of text. `python -m tests.interface.listing` adds new ones to released.txt."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import h5py

import ecgarc
from ecgarc import cli

RELEASED = Path(__file__).with_name("released.txt")
MODULES = ("ecgarc", "ecgarc.dsp.qrs", "ecgarc.dsp.filters")
SAMPLE = Path(__file__).parents[1] / "sample"
# Under these keys, JSON objects are keyed by data.
KEYED_BY_DATA = ("leads_made_lossy", "params")


def parameters(name, function):
    """A parameter that may be given by position has its place in its line."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "" if each.kind is each.KEYWORD_ONLY else f"{place}: "
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.name != "self":
            yield f"{name}({where}{each.name}{default})"


def members(name, value):
    fields = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    for member in sorted({*dir(value), *fields} - set(dir(BaseException)) - set(dir(tuple))):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            found = inspect.getattr_static(value, member, None)
            if inspect.isfunction(found) and found.__module__.startswith("ecgarc"):
                yield from parameters(f"{name}.{member}", found)


def python_names():
    for module in map(importlib.import_module, MODULES):
        for word in module.__all__:
            name, value = f"{module.__name__}.{word}", getattr(module, word)
            yield name
            if inspect.isfunction(value) or value is ecgarc.Writer:
                yield from parameters(name, value)
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{name} is a {base.__name__}" for base in value.__bases__)
            elif inspect.isclass(value):
                yield from members(name, value)


def attributes(path):
    with ecgarc.open(path) as archive:
        record = archive["synth"]
        yield from members("ecgarc.Record", record)
        yield from members("ecgarc.Lead", record.leads[0])
        yield from (f"table column {column}" for column in archive.table())
        yield from (f"table column for leads {column}" for column in archive.table(per_lead=True))


def filters():
    for name, entry in importlib.import_module("ecgarc.dsp.filters").FILTERS.items():
        yield from members(f"filter {name}", entry)


def flags():
    for name, command in cli.cli.commands.items():
        yield from (f"{name} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))


def keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from keys(prefix, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from keys(f"{prefix}.{key}", None if key in KEYED_BY_DATA else item)


def results(folder):
    archive, cut = folder / "a.ecgz", folder / "cut.ecgz"
    bounds = [
        "--max-prdn",
        "5",
        "--max-prd",
        "5",
        "--max-rms",
        "1mV",
        "--max-error",
        "1mV",
        "--filter",
        "savgol",
    ]
    commands = [
        ("pack", SAMPLE, "-o", archive, *bounds),
        ("verify", archive, "--against", SAMPLE),
        ("verify", cut),
        ("repair", cut, "-o", folder / "b.ecgz"),
        ("unpack", archive, "-o", folder / "out"),
        ("info", archive),
        ("info", archive, "synth"),
        ("index", archive, "-o", folder / "index.h5"),
        ("export", archive, "synth", "-o", folder / "a.npy"),
        ("plot", archive, "synth", "-o", folder / "a.svg", "--to", "1"),
        ("compare", SAMPLE / "synth", "--codecs", "fan", "--to", "2"),
        ("codecs",),
    ]
    for command in commands:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            cli.run([*map(str, command), "--json"])
        yield from keys(
            f"{command[0]}{' RECORD' * (command[2:] == ('synth',))} --json ", json.loads(printed.getvalue())
        )
        cut.write_bytes(archive.read_bytes()[:-1])
    with h5py.File(folder / "index.h5") as index:
        index.visit((paths := []).append)
    yield from (f"index dataset {path}" for path in paths)
    yield from attributes(archive)


def current():
    with tempfile.TemporaryDirectory() as scratch:
        return {*python_names(), *filters(), *flags(), *results(Path(scratch))}


def released():
    return set(RELEASED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(released() | current())), "utf-8")
