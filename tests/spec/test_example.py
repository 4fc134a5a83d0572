"""spec/example.md says what is in spec/example.ecgz."""

import ast
import hashlib
import re
import struct
import subprocess
import sys
from pathlib import Path

import pytest
import zstandard

import ecgarc
from spec.reference.container import Archive, Malformed
from spec.reference.fields import Reader
from spec.reference.index import read_columns
from spec.reference.lpc_bits import Bits
from spec.reference.lpc_tables import states

ROOT = Path(__file__).parents[2]
PATH = ROOT / "spec" / "example.ecgz"
DATA = PATH.read_bytes()
PAGE = (ROOT / "spec" / "example.md").read_text(encoding="utf-8")
SAMPLES = ast.literal_eval(re.search(r"^samples = (.*)$", PAGE, re.MULTILINE)[1])


def tables(first_column):
    """The page's tables that start with this column, each as a list of rows by column name."""
    found = []
    for text in re.findall(r"(?:^\|.*\n)+", PAGE, re.MULTILINE):
        names, _, *lines = [
            [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in text.splitlines()
        ]
        if names[0] == first_column:
            found.append([dict(zip(names, line, strict=True)) for line in lines])
    return found


def rows(first_column):
    return [row for table in tables(first_column) for row in table]


def joined(table, column):
    """The rows' bytes, each of which must start where the column says."""
    data = b""
    for row in table:
        assert int(row[column]) == len(data), row
        data += bytes.fromhex(row["Bytes"])
    return data


def frame(kind):
    return next(each for each in Archive(DATA).frames if each.kind == kind)


def payload():
    return bytes.fromhex(next(row["Bytes"] for row in rows("Offset") if row["Field"] == "payload"))


def test_the_tables_cover_every_byte():
    assert joined(rows("Offset"), "Offset") == DATA


def test_the_tables_cover_the_expanded_header_and_directory():
    header, directory = (joined(table, "Position") for table in tables("Position"))
    assert header == zstandard.decompress(frame("H").payload[1:])
    assert directory == zstandard.decompress(frame("D").payload)


def test_the_index_columns_are_as_listed():
    reader, values = Reader(frame("I").payload).zstd(), read_columns(frame("I").payload)
    columns = reader.many(lambda: (reader.text(), reader.text(), reader.uint(), reader.uint()))
    expected = [[str(cell) for cell in (*column, *values[column[0]])] for column in columns]
    assert [list(row.values()) for row in rows("Column")] == expected


def test_the_tables_cover_every_bit_of_the_block():
    bits = ""
    for row in rows("Bit"):
        assert int(row["Bit"]) == len(bits), row
        bits += row["Bits"].replace(" ", "")
    assert bits == "".join(f"{byte:08b}"[::-1] for byte in payload())


def test_the_fields_of_the_block_read_as_stated():
    opening, _, closing = tables("Bit")
    for row in opening + closing:
        reader = Bits(payload(), int(row["Bit"]))
        value = eval(row["Read as"], {"bits": reader.bits, "number": reader.number, "signed": reader.signed})
        assert str(value) == row["Value"].split(":")[0], row
        assert reader.position == int(row["Bit"]) + len(row["Bits"]), row


def test_the_steps_lead_from_the_bits_to_the_samples():
    opening, symbols, _ = tables("Bit")
    field = {row["Field"]: int(row["Value"].split(":")[0]) for row in opening}
    state, sample = field["state"], field["value"]
    fast = slow = 512 << field["opening"]
    for row, step, expected in zip(symbols, rows("t"), SAMPLES, strict=True):
        scale = fast * field["fast_weight"] + slow * field["slow_weight"] + 512
        dropped = scale.bit_length() - 3
        context = 4 * (dropped - 8) + (scale >> dropped)
        wider = max(context // 4 - 9, 0)
        stated = [int(row[name]) for name in ("fast", "slow", "context", "wider", "state")]
        assert stated == [fast, slow, context, wider, state]
        prefix, extra, base, count = entry = states(context - 4 * wider, field["freedom"])[state]
        assert ast.literal_eval(row["prefix, extra, base, count"]) == entry

        reader = Bits(payload(), int(row["Bit"]))
        state = base + reader.bits(count)
        symbol = (prefix << (extra + wider)) + reader.bits(extra + wider)
        fast += ((symbol << 10) - fast) >> 2
        slow += ((symbol << 10) - slow) >> 6
        miss = (symbol >> 1) ^ -(symbol & 1)
        sample -= miss
        assert int(row["Symbol"]) == symbol
        assert [int(cell) for cell in step.values()][1:] == [symbol, miss, -miss, sample]
        assert sample == expected


def test_both_decoders_give_the_samples_and_the_files():
    reference = Archive(DATA)
    assert reference.records["ramp"].samples(0) == SAMPLES
    assert reference.files["ramp.dat"] == struct.pack("<12h", *SAMPLES)
    assert f"```\n{reference.files['ramp.hea'].decode()}```" in PAGE
    with ecgarc.open(PATH) as archive:
        assert archive["ramp"].read(physical=False)[:, 0].tolist() == SAMPLES
        assert dict(archive.files) == reference.files
    assert ecgarc.verify(PATH).ok


def test_the_reference_refuses_any_changed_or_lost_byte():
    for i in range(len(DATA)):
        for damaged in DATA[:i], DATA[:i] + bytes([DATA[i] ^ 1]) + DATA[i + 1 :]:
            with pytest.raises(Malformed):
                Archive(damaged)


def test_the_reference_command(tmp_path):
    command = [sys.executable, "-m", "spec.reference", PATH, "-o", tmp_path]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["ramp", "II", "12", hashlib.sha256(struct.pack("<12i", *SAMPLES)).hexdigest()]
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == Archive(DATA).files
