"""The decorator and array types that every compiled kernel uses."""

from collections.abc import Callable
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
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: _Function) -> _Function:
    """A kernel that is pasted into its callers, which spares an inner loop the reference counting of its arrays."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", inline="always")(function))
