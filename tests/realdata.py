"""Where the real recordings are."""

import os
from pathlib import Path

import pytest

ROOT = Path(os.environ.get("ECGARC_DATA", Path(__file__).resolve().parents[2] / "shared"))


def need(relative):
    """Return a path below ECGARC_DATA. Without it the test is skipped, or fails if the data is required."""
    path = ROOT / relative
    if not path.exists():
        reason = f"real data not found: set ECGARC_DATA to a folder that holds {relative}"
        if os.environ.get("ECGARC_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path
