"""The layouts, what a reader does with what it doesn't know, and archives from strangers."""

import io
import zlib

import h5py
import numpy as np
import pytest
import zstandard

import ecgarc
from ecgarc.container import compression, directory, fields, frames, layouts
from ecgarc.container.store import FileStore
from ecgarc.container.volume import Volume
from ecgarc.container.writer import ContainerWriter
from ecgarc.model import Block, Bundle, File
from tests.crafting import crafted, one_record
from tests.helpers import frames_of, write_record
from tests.synthetic import ecg


def test_the_hot_path_reads_the_frame_head_that_construct_defines():
    values = {"kind": b"S", "offset": 2**63 + 5, "size": 2**31 + 7}
    assert layouts.FRAME_HEAD.build(values) == frames.HEAD.pack(layouts.MARKER, *values.values())


@pytest.mark.parametrize(
    ("field", "value", "coded"),
    [
        (fields.UInt, 300, "ac02"),
        (fields.SInt, -2, "03"),
        (fields.Number, 360, "d105"),
        (fields.Number, -1, "02"),
        (fields.Number, 0.5, "00000000000000e03f"),
        (fields.Text, "µ", "02c2b5"),
        (fields.optional(fields.UInt), None, "00"),
        (fields.many(fields.Flag), (True, False), "020100"),
    ],
)
def test_field_types(field, value, coded):
    assert field.build(value).hex() == coded
    assert fields.parse(field, bytes.fromhex(coded), "it") == value


def test_opening_reads_a_bounded_number_of_bytes():
    out = ContainerWriter(io.BytesIO())
    out.entries = {
        directory.key(directory.RECORD, f"{n:07d}"): directory.Place(n, 1) for n in range(1_100_000)
    }
    out.finish()
    store, sizes = FileStore(out.file, "big"), []
    read = store.read
    store.read = lambda offset, size: sizes.append(size) or read(offset, size)
    volume = Volume(store)
    assert volume.directory.find(b"r1048576") == directory.Place(1_048_576, 1)
    assert volume.directory.find(b"r1048576x") is None
    assert len(sizes) <= 7
    assert sum(sizes) < 20_000


def test_an_optional_frame_is_skipped_and_a_needed_one_is_named():
    bundle = Bundle((File("a", 0, 0, b""),))
    assert ecgarc.verify(crafted(bundle, extra=b"x"))
    with pytest.raises(ecgarc.UnsupportedError, match="frame of kind b'X'.*Upgrade"):
        ecgarc.verify(crafted(bundle, extra=b"X"))


def test_an_optional_extension_is_skipped_and_a_needed_one_is_named():
    bundle = Bundle((File("a", 0, 0, b""),))
    archives = [
        crafted(bundle, header=compression.compress(layouts.HEADER.build((bundle, [(name, b"?")]))))
        for name in ("hint", "Must")
    ]
    assert ecgarc.open(archives[0]).files["a"] == b""
    with pytest.raises(ecgarc.UnsupportedError, match="extension 'Must'"):
        ecgarc.open(archives[1]).files["a"]


def test_a_later_version_and_an_unknown_codec_are_named():
    start = layouts.MAGIC + (2).to_bytes(4, "little") + bytes(8)
    with pytest.raises(ecgarc.UnsupportedError, match="format version 2"):
        ecgarc.open(io.BytesIO(start + zlib.crc32(start).to_bytes(4, "little")))
    archive = ecgarc.open(crafted(one_record(5), spans=[layouts.Span(0, 0, 5, 0, (Block(999, b""),))]))
    with pytest.raises(ecgarc.UnsupportedError, match="codec 999"):
        archive["r"].read()


@pytest.mark.parametrize("name", ["../escaped", "/escaped", "a/../../escaped", "a//b", ".", "a/" * 200 + "b"])
@pytest.mark.parametrize("salvage", [False, True])
def test_no_name_leads_out_of_the_output(cli, tmp_path, name, salvage):
    (tmp_path / "a.ecgz").write_bytes(crafted(Bundle((File(name, 0, 0, b""),))).getvalue())
    assert cli("unpack", "a.ecgz", "-o", "deep/out", *["--salvage"] * salvage).status == (3 if salvage else 1)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["a.ecgz"]


def test_limits_are_checked_before_memory_is_allocated():
    huge = one_record(2**30)
    with pytest.raises(ecgarc.CorruptArchiveError, match="larger than the limit"):
        ecgarc.open(crafted(huge, spans=[layouts.Span(0, 0, 2**30, 0, (Block(1, b""),))]))["r"].read(0, 1)
    gap = huge.records[0]._replace(segments=(huge.records[0].segments[0]._replace(frames=2**43, taps=()),))
    with pytest.raises(ecgarc.InputError, match="Read it in parts"):
        ecgarc.open(crafted(one_record(0)._replace(records=(gap,))))["r"].read()
    with pytest.raises(ecgarc.CorruptArchiveError, match="would expand past the limit"):
        ecgarc.open(crafted(huge, header=zstandard.compress(bytes(2**26 + 1))))["r"]


def test_a_page_of_the_index_is_an_hdf5_file(packed, database):
    page = next(payload for _, kind, payload in frames_of(packed(database)[0].read_bytes()) if kind == "I")
    columns, image = layouts.INDEX_PAGE.parse(zstandard.decompress(page))
    with h5py.File(io.BytesIO(image)) as file:
        assert file["records/name"].asstr()[:].tolist() == ["a", "b", "long", "ward/c"]
        assert sorted(f"{group}/{name}" for group in file for name in file[group]) == sorted(
            c.name for c in columns
        )
        for column in columns:
            np.testing.assert_array_equal(
                file[column.name], np.frombuffer(image, column.dtype, column.rows, column.offset)
            )


def test_many_records_span_several_pages(tmp_path):
    samples = ecg(0.1, leads=1)[0]
    for number in range(1100):
        write_record(tmp_path / "s", f"r{number}", samples, fs=1000 + number)
    ecgarc.pack(tmp_path / "s", tmp_path / "a.ecgz")
    kinds = [kind for _, kind, _ in frames_of((tmp_path / "a.ecgz").read_bytes())]
    assert (kinds.count("I"), kinds.count("D")) == (2, 5)
    with ecgarc.open(tmp_path / "a.ecgz") as archive:
        assert all(
            record.metrics["duration"] == 36 / (1000 + int(name[1:])) for name, record in archive.items()
        )
    assert ecgarc.write_index(tmp_path / "a.ecgz", tmp_path / "i.h5").records == 1100
    with h5py.File(tmp_path / "i.h5") as file:
        np.testing.assert_array_equal(file["leads/fs"], file["records/fs"])
    assert ecgarc.verify(tmp_path / "a.ecgz")


def test_a_short_twelve_lead_record_has_under_a_kilobyte_of_overhead(tmp_path):
    names = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
    for number in range(20):
        write_record(
            tmp_path / "s", f"r{number}", ecg(10, 500, 12, seed=number, gain=1000)[0], fs=500, names=names
        )
    report = ecgarc.pack(tmp_path / "s", tmp_path / "a.ecgz", max_prdn=5)
    spans = [payload for _, kind, payload in frames_of((tmp_path / "a.ecgz").read_bytes()) if kind == "S"]
    payloads = sum(len(block.payload) for span in spans for block in layouts.SPAN.parse(span[2:]).blocks)
    assert (report.archive_bytes - payloads) / 20 < 1000
