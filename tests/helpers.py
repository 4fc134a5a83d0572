"""Builders and comparisons that share no code with the package."""

import json
import warnings
import zlib

import numpy as np

import ecgarc


def tree(folder):
    """Every file below `folder`, by its relative name."""
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in sorted(folder.rglob("*")) if p.is_file()
    }


def write_record(folder, name, samples, *, fs=360, gain=200, baseline=0, names=None, units="mV", bits=16):
    """Write (leads, n) integers as a WFDB record in format 16 or 32. The lowest value is a missing sample."""
    samples = np.atleast_2d(samples).astype(np.int64)
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"{name} {len(samples)} {fs} {samples.shape[1]}"]
    for lead, row in enumerate(samples):
        checksum = (int(row.sum()) + 32768) % 65536 - 32768
        label = names[lead] if names else f"ECG{lead}"
        first = row[0] if row.size else 0
        lines.append(f"{name}.dat {bits} {gain}({baseline})/{units} {bits} 0 {first} {checksum} 0 {label}")
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (folder / f"{name}.dat").write_bytes(samples.T.astype(f"<i{bits // 8}").tobytes())
    return folder


def pack_quietly(source, output, **options):
    """Warnings are left in the report."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecgarc.Warning)
        return ecgarc.pack(source, output, **options)


def check_case(cli, case, tmp_path):
    """Pack a folder of the cases, and hold it to its expected.json and to its own bytes."""
    expected = json.loads((case / "expected.json").read_text(encoding="utf-8"))
    result = cli("pack", case / "input", "-o", "case.ecgz", *expected.get("options", []))
    assert result.status == 0
    assert any(name in result.err for name in tree(case / "input")) == expected["warns"], result.err
    assert bool(result.err) == expected["warns"]
    assert cli("verify", "case.ecgz", "--against", case / "input").status == 0
    assert cli("unpack", "case.ecgz", "-o", "out").status == 0
    assert tree(tmp_path / "out") == tree(case / "input")
    with ecgarc.open(tmp_path / "case.ecgz") as archive:
        assert list(archive) == [expected["record"]] * (expected["record"] is not None)
        for record in archive.values():
            values = record.read()
            assert abs(record.fs / expected["fs"] - 1) <= 1e-3
            assert record.n_samples == len(values) == expected["n_samples"]
            assert expected["leads"] in (None, [lead.name for lead in record.leads])
            assert {_micro(lead.units) for lead in record.leads} == {_micro(expected["units"])}
            np.testing.assert_allclose(values[0], expected["first"], atol=1e-6)
            np.testing.assert_allclose(np.nansum(values, axis=0), expected["sum"], atol=1e-3, rtol=0)
            assert np.isnan(values).sum() == expected["n_missing"]


def _micro(units):
    return units and units.replace("µ", "u").replace("μ", "u")


def frames_of(data):
    """The offset, kind and payload of each frame of a sound archive, by the specification."""
    found, at = [], 24
    while at < len(data):
        size = int.from_bytes(data[at + 11 : at + 15], "little")
        found.append((at, chr(data[at + 2]), bytes(data[at + 15 : at + 15 + size])))
        at += size + 19
    return found


def with_payload(data, offset, payload):
    """The archive with other bytes of the same length in one frame, and a CRC that passes."""
    body = data[offset : offset + 15] + payload
    return data[:offset] + body + zlib.crc32(body).to_bytes(4, "little") + data[offset + len(body) + 4 :]


def zeroed(data, offset, size):
    return data[:offset] + bytes(len(data[offset : offset + size])) + data[offset + size :]
