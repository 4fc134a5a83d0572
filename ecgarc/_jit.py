"""The decorator for Numba kernels, with a disk cache that may be damaged or read-only."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DIGEST_BYTES = 32


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(**options: Any) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use, without the GIL. Options go to `numba.njit`."""
    if function is None:
        return lambda function: kernel(function, **options)
    dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    # Numba raises RuntimeError when it finds no folder that it may write to.
    try:
        cache = _Cache(function)
    except RuntimeError:
        cache = caching.NullCache()
        cache.load_overload = lambda *_: _announce_compiling()
    dispatcher._cache = cache
    return dispatcher


lean = kernel(_nrt=False, no_cfunc_wrapper=True)
"""For a kernel that allocates nothing. Without reference counts it compiles and runs much faster."""


def without_literals(dispatcher: Any) -> Any:
    """Numba would compile a kernel again for each constant that another kernel passes to it."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve(
        tuple(map(numba.types.unliteral, given)), named
    )
    return dispatcher


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedCache(Path(self.cache_path), function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Compiled code needs only the runtime. Numba would first load its whole compiler, and SciPy with it."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _CheckedCache:
    """Stands in for Numba's cache files, which it would load into memory as code with no check."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._source = Path(inspect.getfile(function))
        self._name = f"{self._source.stem}.{function.__name__}"

    def load(self, key: tuple[Any, ...]) -> Any:
        with contextlib.suppress(OSError):
            stored = self._path(key).read_bytes()
            digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == self._digest(code):
                return pickle.loads(code)
        _announce_compiling()
        return None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        code = cast(bytes, serialize.dumps(compiled))
        partial = self._folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(self._digest(code) + code)
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, machine = key[:2]
        variant = repr((signature, machine, sys.version, os.environ.get("NUMBA_BOUNDSCHECK")))
        return self._folder / f"{self._name}.{hashlib.sha256(variant.encode()).hexdigest()[:16]}.nbc"

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(_fingerprint(self._source.parent) + code).digest()


@functools.cache
def _fingerprint(folder: Path) -> bytes:
    """Covers a kernel's whole folder, since it bakes in the constants and kernels that it imports."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(folder.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("ecgarc").info("Compiling kernels for this machine. Later runs reuse them.")
