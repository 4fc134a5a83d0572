import subprocess
import sys
from pathlib import Path

import pytest

from ecgarc.codecs import registry
from tests import corpus


@pytest.mark.skipif(sys.platform != "linux", reason="capping memory needs Linux")
def test_a_short_seeded_run_finds_nothing():
    command = [sys.executable, "-m", "tests.fuzz", "--trials", "200"]
    result = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count(": 200 trials") == 1 + len(corpus.SOURCES) + len(registry.ENTRIES)
