"""The decorator and array types that every compiled kernel uses."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from enum import EnumMeta
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, free of the GIL, and with x/0 giving infinity."""
    return _compiled(function)


def lean(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so can do without counting references to its arrays."""
    return _compiled(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """A kernel that is pasted into its callers, which spares an inner loop the reference counting of its arrays."""
    return _compiled(function, inline="always")


def _compiled(function: _Function, **options: object) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    # With no writable folder anywhere, kernels still work, and compile at each start.
    with suppress(RuntimeError):
        compiled.enable_caching()
        # Numba watches only a kernel's own file. After an upgrade it would keep the old code of a callee from another.
        index = compiled._cache._cache_file
        index._source_stamp = compiled.stamp = _stamp(index._source_stamp, function.__globals__)
    return cast(_Function, compiled)


def _stamp(own_file: object, names: dict[str, Any]) -> str:
    """A digest of a file, and of the kernels and constants that it imports."""
    parts = [own_file]
    for value in names.values():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            parts.append(getattr(value, "stamp", None))
        elif isinstance(value, int | float | complex | np.ndarray):
            parts.append(value)
        elif isinstance(value, EnumMeta):
            parts.append(list(value))
    return hashlib.sha256(repr(parts).encode()).hexdigest()
