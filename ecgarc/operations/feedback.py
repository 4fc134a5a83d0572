"""How an operation tells its caller of progress and of things to look at."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from ecgarc import errors

Progress: TypeAlias = Callable[[int, int], object]
"""Called with the bytes done and the bytes in all."""


class Feedback:
    def __init__(self, progress: Progress | None = None, *, quiet: bool = False) -> None:
        """If `quiet`, warnings are only collected."""
        self.warnings: list[str] = []
        self.total = 0
        self._progress, self._quiet = progress, quiet
        self._done = 0

    def advance(self, size: int) -> None:
        self._done += size
        if self._progress:
            self._progress(min(self._done, self.total), self.total)

    def warn(self, *sentences: str) -> None:
        for sentence in sentences:
            self.warnings.append(sentence)
            if not self._quiet:
                errors.warn(sentence)
