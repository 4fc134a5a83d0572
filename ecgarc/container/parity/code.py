"""The Reed-Solomon code. There are never more recovery shards than originals, and all have one even size."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def encode(originals: list[bytes], count: int) -> list[bytes]:
    return _engine().encode(originals, count)


def decode(
    n_originals: int, n_recovery: int, originals: Mapping[int, bytes], recovery: Mapping[int, bytes]
) -> dict[int, bytes] | None:
    """The missing originals by number, or None if too few shards are left."""
    if len(originals) + len(recovery) < n_originals:
        return None
    if len(originals) == n_originals:
        return {}
    return _engine().decode(n_originals, n_recovery, originals, recovery)


def _engine() -> Any:
    try:
        import reed_solomon_leopard
    except ImportError:
        from ecgarc.container.parity import portable

        return portable
    return reed_solomon_leopard
