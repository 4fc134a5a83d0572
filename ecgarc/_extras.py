"""Libraries that only some users install."""

from __future__ import annotations

import importlib
from typing import Any

from ecgarc.errors import InputError


def need(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This needs {module}. Install ecgarc with its `{extra}` extra: ecgarc[{extra}]."
        ) from None
