"""The cache of compiled kernels may be damaged or out of reach."""

import os
import subprocess
import sys

KERNEL = """
import logging
from ecgarc._jit import kernel

logging.basicConfig(level=logging.INFO)

@kernel
def double(x):
    return {factor} * x

print(double(21))
"""


def run(folder, **environment):
    """The result, and whether it had to compile."""
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, folder / "k.py"],
        capture_output=True,
        text=True,
        check=True,
        env=inherited | environment,
    )
    return int(done.stdout), "Compiling kernels" in done.stderr


def test_the_cache_is_used_only_while_it_is_sound_and_current(tmp_path):
    (tmp_path / "k.py").write_text(KERNEL.format(factor=2))
    assert [run(tmp_path), run(tmp_path)] == [(42, True), (42, False)]
    (cached,) = tmp_path.glob("__pycache__/*.nbc")
    data = bytearray(cached.read_bytes())
    data[len(data) // 3] ^= 1
    cached.write_bytes(data)
    assert run(tmp_path) == (42, True)
    (tmp_path / "k.py").write_text(KERNEL.format(factor=3))
    assert run(tmp_path) == (63, True)


def test_kernels_run_with_nowhere_to_cache_them(tmp_path):
    (tmp_path / "k.py").write_text(KERNEL.format(factor=2))
    # A file where each folder should be stops even a user who may write anywhere.
    (tmp_path / "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__")
    assert run(tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked) == (42, True)
