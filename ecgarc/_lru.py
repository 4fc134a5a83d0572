"""Small caches that take no lock, so a fork can't catch them holding one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class cached(Generic[_Value]):
    """A property that is computed once. On Python 3.11, functools.cached_property locks the whole class."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


class Lru(Generic[_Key, _Value]):
    """Keeps the most recently used values. Threads that race may each load the same one."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._values: dict[_Key, tuple[int, _Value]] = {}
        self._clock = 0

    def get(self, key: _Key, load: Callable[[_Key], _Value]) -> _Value:
        held = self._values.get(key)
        value = held[1] if held else load(key)
        self._clock += 1
        self._values[key] = (self._clock, value)
        if len(self._values) > self._most:
            by_age = sorted(self._values.copy().items(), key=lambda item: item[1][0])
            for old, _ in by_age[: 1 + self._most // 4]:
                with contextlib.suppress(KeyError):
                    del self._values[old]
        return value

    def values(self) -> list[_Value]:
        return [value for _, value in self._values.copy().values()]
