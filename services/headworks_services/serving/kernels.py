"""The options with which Numba compiles every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Fused multiply-add only: reassociation would undo the rounding tricks in the kernels.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def _compiled(function: _F, **options: Any) -> _F:
    try:
        return cast(_F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(_F, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: _F) -> _F:
    """Compile a function on first use, without the GIL, and cache the result on disk."""
    return _compiled(function)


def bare_kernel(function: _F) -> _F:
    """A kernel that allocates nothing, and so is spared the cost of counting references."""
    return _compiled(function, _nrt=False)


def inlined(function: _F) -> _F:
    """Mark a part of a kernel. Keep it in that kernel's file: the cache watches no other."""
    return cast(_F, numba.njit(forceinline=True, **_OPTIONS)(function))
