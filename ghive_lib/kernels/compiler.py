"""Compile a loop on its first call, and keep the machine code on disk."""

import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from functools import wraps
from pickle import UnpicklingError
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numba import njit, types

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations are its one signature. It writes to none of its arguments.
Vector = Annotated[np.ndarray, types.Array(types.float64, 1, "C", readonly=True)]
Matrix = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
Stack = Annotated[np.ndarray, types.Array(types.float64, 3, "C", readonly=True)]
Indices = Annotated[np.ndarray, types.Array(types.int64, 1, "C", readonly=True)]
Count = Annotated[int, types.int64]
Flag = Annotated[bool, types.boolean]
Number = Annotated[float, types.float64]

# Fused multiply-adds are the only liberty: NaN, infinity and the order of sums are kept.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
_compiling = threading.Lock()


def inlined(function: Function) -> Function:
    """A helper for kernels."""
    return cast(Function, njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    signature = tuple(
        parameter.annotation.__metadata__[0]
        for parameter in inspect.signature(function).parameters.values()
    )
    compiled: list[Callable[..., Any]] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not compiled:
            with _compiling:
                compiled[:] = compiled or [_compile(function, signature)]
        return compiled[0](*map(_contiguous, arguments))

    # Numba names its files after this, and by itself would miss a change to an imported helper.
    function.__qualname__ += f"_{_fingerprint(function)}"
    return cast(Function, call)


def _contiguous(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        flags = argument.flags  # an array that came over the network may not be aligned
        return argument if flags.c_contiguous and flags.aligned else argument.copy()
    return argument


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    try:
        try:
            return njit(signature, cache=True, **_OPTIONS)(function)
        except (EOFError, UnpicklingError):
            njit(cache=True, **_OPTIONS)(function).recompile()  # empties the damaged cache
            return njit(signature, cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        # A disk that is read-only or full costs time, and nothing else.
        return njit(signature, **_OPTIONS)(function)


def _fingerprint(function: Callable[..., Any]) -> str:
    helpers = [each.py_func for each in function.__globals__.values() if hasattr(each, "py_func")]
    modules = sorted({__name__, *(each.__module__ for each in (function, *helpers))})
    source = "".join(inspect.getsource(sys.modules[name]) for name in modules)
    return hashlib.sha256(source.encode()).hexdigest()[:16]
