"""Short names for the array types, and the decorator for compiled inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

# The names tell the reader; numpy stubs differ too much across our range to check dtypes.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
