"""Round trips for the tests of EDF, MATLAB and .npy files."""

import contextlib
import warnings

import ecgarc
from tests.helpers import pack_quietly, tree


class Trips(contextlib.ExitStack):
    """Packs a file, checks that it comes back if lossless, and gives its record and the warnings."""

    def __init__(self, folder, name):
        super().__init__()
        self._folder, self._name = folder, name

    def __call__(self, content, name=None, beside=(), **options):
        name, folder = name or self._name, self._folder / str(len(list(self._folder.iterdir())))
        (folder / "in").mkdir(parents=True)
        for file, data in [(name, content), *beside]:
            (folder / "in" / file).write_bytes(data)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ecgarc.Warning)
            ecgarc.pack(folder / "in", folder / "a.ecgz", **options)
        archive = self.enter_context(ecgarc.open(folder / "a.ecgz"))
        self.size, self.unpacked = (folder / "a.ecgz").stat().st_size, archive.files[name]
        record = archive.get(name)
        assert self.unpacked == content or record.is_lossy
        said = " ".join(str(each.message) for each in caught)
        assert "_Name" not in said + repr(record and record.comments), "a person's name got out"
        return record, said


def check_folder(folder, **options):
    """Whatever is in the subfolder "in" must come back, and its records be readable. Returns their number."""
    pack_quietly(folder / "in", folder / "a.ecgz", **options)
    ecgarc.unpack(folder / "a.ecgz", output=folder / "out")
    assert tree(folder / "out") == tree(folder / "in")
    with ecgarc.open(folder / "a.ecgz") as archive:
        for record in archive.values():
            for lead in record.leads:
                record.read(max(0, lead.n_samples - 500), leads=lead)
            assert all(len(record.annotations(name)) for name in record.annotation_names)
        return len(archive)
