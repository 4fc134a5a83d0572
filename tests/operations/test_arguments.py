"""What all the functions that write do with a place or an option that they can't use."""

import io

import numpy as np
import pytest

import ecgarc
from tests.helpers import write_record

SAMPLES = np.arange(720) % 50

WRITERS = {
    "pack": lambda source, archive, out: ecgarc.pack(source, out),
    "write": lambda source, archive, out: ecgarc.write(out, SAMPLES, fs=360),
    "Writer": lambda source, archive, out: ecgarc.Writer(out, fs=360, leads="II"),
    "unpack": lambda source, archive, out: ecgarc.unpack(archive, out),
    "repair": lambda source, archive, out: ecgarc.repair(archive, out),
    "verify": lambda source, archive, out: ecgarc.verify(archive, report=out),
    "write_index": lambda source, archive, out: ecgarc.write_index(archive, out),
    "export": lambda source, archive, out: ecgarc.export(archive, "synth", out),
    "plot": lambda source, archive, out: ecgarc.plot(archive, "synth", out),
    "compare": lambda source, archive, out: ecgarc.compare(source / "synth", out),
}


@pytest.mark.parametrize("function", WRITERS)
@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("memory://bucket/out.png", "local or mounted"),
        ("", "can't name"),
        (io.StringIO(), "stream"),
        (7, "path"),
    ],
)
def test_an_output_that_cannot_be_used_is_refused(
    function, output, cause, sample, packed, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ecgarc.InputError, match=cause):
        WRITERS[function](sample, packed(sample)[0], output)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("option", "cause"),
    [({"units": 5}, "unit"), ({"fs": "360"}, "rate"), ({"codec": "fan", "param": "a=1"}, "must map")],
)
def test_an_option_of_the_wrong_type_is_named(option, cause, sample):
    with pytest.raises(ecgarc.InputError, match=cause):
        ecgarc.pack(sample, io.BytesIO(), **option)


def test_a_format_may_not_contradict_the_suffix(sample, packed, tmp_path):
    with pytest.raises(ecgarc.InputError, match="no name for EDF"):
        ecgarc.export(packed(sample)[0], "synth", tmp_path / "a.csv", format="edf")
    assert ecgarc.export(packed(sample)[0], "synth", tmp_path / "a.txt", format="csv").format == "csv"


def test_a_warning_points_at_the_callers_line(tmp_path):
    (write_record(tmp_path / "db", "r", SAMPLES) / "broken.hea").write_text("broken 1 360\nabsent.dat 16\n")
    with pytest.warns(ecgarc.Warning) as caught:
        ecgarc.pack(tmp_path / "db", io.BytesIO())
        ecgarc.Writer(io.BytesIO(), fs=360, leads="RESP", max_prdn=2).close()
    assert [warning.filename for warning in caught] == [__file__] * 2


def test_a_lead_of_another_record_is_taken_by_its_name(tmp_path):
    write_record(tmp_path / "db", "a", [SAMPLES, -SAMPLES], names=["II", "V5"])
    write_record(tmp_path / "db", "b", 2 * SAMPLES, names=["V5"])
    with ecgarc.open(ecgarc.pack(tmp_path / "db", tmp_path / "db.ecgz").output) as archive:
        two, five = archive["a"].leads
        assert archive["b"].read(leads=five, physical=False)[:, 0].tolist() == (2 * SAMPLES).tolist()
        with pytest.raises(ecgarc.NotFoundError, match="no lead 'II'"):
            archive["b"].read(leads=two)
