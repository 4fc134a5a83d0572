"""Erasure coding over an archive's bytes. spec/parity.md gives the layout and the arithmetic."""

from ecgarc.container.parity.mending import Trace, mend, trace
from ecgarc.container.parity.plan import parse_parity
from ecgarc.container.parity.protecting import check, protect

__all__ = ["Trace", "check", "mend", "parse_parity", "protect", "trace"]
