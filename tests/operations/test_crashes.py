"""Kills, Ctrl-C and a full disk, at any moment."""

import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ecgarc
from tests.helpers import tree, write_record
from tests.synthetic import ecg

resource = pytest.importorskip("resource", reason="needs fork and resource limits")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

SAMPLES = ecg(300, seed=8)[0]
REFUSED = 2


def holds(archive, files):
    with ecgarc.open(archive) as opened:
        return dict(opened.files) == files


class Scene:
    """Each operation, and what must be true after it was stopped anywhere."""

    def __init__(self, folder):
        self.old, self.new, self.work = folder / "old", folder / "new", folder / "work"
        write_record(self.old, "a", SAMPLES[:, :20_000])
        shutil.copytree(self.old, self.new)
        for number in range(4):
            write_record(self.new, f"r{number}", SAMPLES[:, number:])
        self.archives = {
            source: ecgarc.pack(source, f"{source}.ecgz").output for source in (self.old, self.new)
        }
        self.out = self.work / "out"

    def reset(self, name):
        shutil.rmtree(self.work, ignore_errors=True)
        self.work.mkdir()
        if name in ("replace", "append"):
            shutil.copy(self.archives[self.old], self.out)

    def run(self, name):
        if name == "unpack":
            ecgarc.unpack(self.archives[self.new], self.out)
        elif name == "live":
            with (
                ecgarc.Writer(self.out, fs=360, leads=["II", "V5"], name="r") as writer,
                (self.work / ".flushed").open("ab", 0) as log,
            ):
                for part in np.split(SAMPLES.T, 30):
                    writer.write(part)
                    writer.flush()
                    log.write(b".")
        else:
            options = {
                "replace": {"force": True},
                "append": {"append": True},
                "shard": {"shard_size": "500kB"},
            }
            ecgarc.pack(self.new, self.out, **options.get(name, {}))

    def check(self, name):
        old, new = tree(self.old), tree(self.new)
        assert {path.name for path in self.work.iterdir() if not path.name.startswith(".")} <= {"out"}
        if not self.out.exists():
            assert name not in ("replace", "append")
        elif name == "unpack":
            assert tree(self.out) == new
        elif name == "live":
            samples = ecgarc.open(self.out)["r"].read(physical=False)
            np.testing.assert_array_equal(samples, SAMPLES.T[: len(samples)])
            assert len(samples) >= 3600 * len(tree(self.work).get(".flushed", b""))
        elif name == "shard":
            assert all(ecgarc.verify(shard) for shard in self.out.glob("*.ecgz"))
            if (self.out / "ecgz-unfinished").exists() or not any(self.out.iterdir()):
                self.run(name)
            assert holds(self.out, new)
        else:
            assert holds(self.out, new) or (name != "pack" and holds(self.out, old))
            assert name == "append" or ecgarc.verify(self.out)


OPERATIONS = ["pack", "replace", "append", "shard", "unpack", "live"]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("crashes"))


def _interrupt(_, frame):
    if frame.f_code is in_child.__code__:
        os._exit(1)
    raise KeyboardInterrupt


def in_child(scene, name, file_limit=None):
    # An interrupt that came before the child is inside its `try` would let it run on as a second pytest.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    if child := os.fork():
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return child
    status = 1
    try:
        signal.signal(signal.SIGINT, _interrupt)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        if file_limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
        scene.run(name)
        status = 0
    except ecgarc.StorageError as error:
        status = REFUSED if "Free some space" in str(error) else 1
    finally:
        os._exit(status)


@pytest.mark.parametrize("name", OPERATIONS)
def test_kills_at_random_moments_lose_nothing(scene, name):
    rng, stopped = random.Random(name), 0
    for _ in range(2):
        scene.reset(name)
        start = time.perf_counter()
        assert os.waitpid(in_child(scene, name), 0)[1] == 0
        duration = time.perf_counter() - start
    while stopped < 20:
        scene.reset(name)
        child = in_child(scene, name)
        time.sleep(rng.uniform(0, duration))
        os.kill(child, signal.SIGKILL if stopped < 17 else signal.SIGINT)
        was_stopped = os.waitpid(child, 0)[1] != 0
        stopped += was_stopped
        duration *= 1 if was_stopped else 0.9
        scene.check(name)


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("limit", [1000, 30_000, 90_000])
def test_a_limit_on_file_size_loses_nothing(scene, name, limit):
    scene.reset(name)
    assert os.waitstatus_to_exitcode(os.waitpid(in_child(scene, name, limit), 0)[1]) == REFUSED
    assert not list(scene.work.rglob("*.partial"))
    scene.check(name)


def fill_the_disk_under_each_operation(folder):
    """Runs in a mount namespace of its own, so that the small file system vanishes with the process."""
    scene, disk = Scene(folder), folder / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk], check=True)
    scene.work, scene.out = disk / "work", disk / "work" / "out"
    for name, free in itertools.product(OPERATIONS, [0, 30_000, 70_000]):
        scene.reset(name)
        (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - free))
        with pytest.raises(ecgarc.StorageError, match="Free some space|Make room"):
            scene.run(name)
        (disk / "ballast").unlink()
        assert not list(scene.work.rglob("*.partial"))
        scene.check(name)


def test_a_file_system_that_runs_full_loses_nothing(tmp_path):
    isolated = ["unshare", "--map-root-user", "--mount"]
    probe = [*isolated, "mount", "-t", "tmpfs", "tmpfs", tmp_path]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("needs a mount namespace; the limit on file size stands in for it")
    command = [*isolated, sys.executable, "-m", "tests.operations.test_crashes", tmp_path]
    result = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr


if __name__ == "__main__":
    fill_the_disk_under_each_operation(Path(sys.argv[1]))
