"""Compile a loop on its first call, and keep the machine code on disk. Numba is imported then."""

import hashlib
import inspect
import logging
import threading
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from ghive_lib.compute.kernels.code_cache import CodeFiles

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations, a type and a number of axes each, are its one signature.
# It writes to no argument but a `Filled` one.
Vector = Annotated[np.ndarray, "float64", 1]
Matrix = Annotated[np.ndarray, "float64", 2]
Filled = Annotated[np.ndarray, "double", 2]  # float64, by another name
Stack = Annotated[np.ndarray, "float64", 3]
# In double precision or in single, for each of which the kernel is then compiled apart.
Rounded = Annotated[np.ndarray, "real", 2]
Indices = Annotated[np.ndarray, "int64", 1]
Count = Annotated[int, "int64", 0]
Flag = Annotated[bool, "boolean", 0]
Number = Annotated[float, "float64", 0]

# Fused multiply-adds are the only liberty: NaN, infinity and the order of sums are kept.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}

log = logging.getLogger(__name__)
_compiling = threading.Lock()


def inlined(function: Function) -> Function:
    """A helper for kernels, which refer to it by its bare name."""
    return cast(Function, Helper(function))


def kernel(function: Function) -> Function:
    return cast(Function, Kernel(function))


class Helper:
    """`stand_ins` replace global names of the function."""

    def __init__(self, function: Any, **stand_ins: Any) -> None:
        self.function, self._stand_ins = function, stand_ins

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # as compiled code, under NUMBA_DISABLE_JIT too
            return self.compiled(*map(_contiguous, arguments))

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        from numba import njit

        return njit(**_OPTIONS)(self._linked())

    @cached_property
    def _for_kernels(self) -> Callable[..., Any]:
        from numba.extending import register_jitable

        return register_jitable(forceinline=True, **_OPTIONS)(self._linked())

    def _reached(self) -> dict[str, Any]:
        known = self.function.__globals__ | self._stand_ins
        return {name: known[name] for name in self.function.__code__.co_names if name in known}

    def _linked(self) -> Any:
        helpers = {n: v._for_kernels for n, v in self._reached().items() if isinstance(v, Helper)}
        return type(self.function)(self.function.__code__, self.function.__globals__ | helpers)

    def ingredients(self) -> Iterator[str]:
        """The code of every helper, and the value of every constant, that the function reaches."""
        code = self.function.__code__
        yield f"{code.co_code!r}{code.co_consts}{code.co_names}"
        for value in self._reached().values():
            if isinstance(value, Helper):
                yield from value.ingredients()
            elif inspect.ismodule(value) or inspect.isclass(value):
                names = () if value is np else (*code.co_names, "_fields")
                yield repr([getattr(value, name, None) for name in names])
            else:
                yield repr(value.tolist() if isinstance(value, np.ndarray) else value)


class Kernel(Helper):
    _real = "float64"

    def __call__(self, *arguments: Any) -> Any:
        is_single = self._rounded is not None and arguments[self._rounded].dtype == np.float32
        return Helper.__call__(self._single if is_single else self, *arguments)

    @cached_property
    def _kinds(self) -> list[tuple[str, int]]:
        parameters = inspect.signature(self.function).parameters.values()
        return [each.annotation.__metadata__ for each in parameters]

    @cached_property
    def _rounded(self) -> int | None:
        return next((at for at, (kind, _) in enumerate(self._kinds) if kind == "real"), None)

    @cached_property
    def _single(self) -> "Kernel":
        twin = Kernel(self.function, **self._stand_ins)
        twin._real = "float32"
        return twin

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        from numba import njit

        if _is_interpreted():
            return self._linked()
        function, signature = self._named, self._signature()
        with _compiling:
            try:
                return self._through_disk(function, signature)
            except (RuntimeError, OSError):
                # A disk that is read-only or full costs time, and nothing else.
                log.info("compiling %s, which cannot be kept", self.function.__name__)
                return njit(signature, **_OPTIONS)(function)

    def is_missing(self) -> bool:
        """Whether it has yet to be compiled, and the disk could then keep it."""
        if "compiled" in vars(self) or _is_interpreted():
            return False
        try:
            return not CodeFiles(self._named).are_sound()
        except (RuntimeError, OSError):
            return False

    def _through_disk(self, function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
        from numba import njit

        files, dispatcher = CodeFiles(function), njit(cache=True, **_OPTIONS)(function)
        if not files.are_sound():
            log.info("compiling %s", self.function.__name__)
        with files.lock():
            files.drop_unless_sound()
            dispatcher.compile(signature)
            if dispatcher.stats.cache_misses:
                files.seal()
        dispatcher.disable_compile()
        return dispatcher

    @cached_property
    def _named(self) -> Any:
        function, text = self._linked(), "".join([str(_OPTIONS), self._real, *self.ingredients()])
        # Numba names its files after this, and by itself would miss a change to what is imported.
        function.__qualname__ += f"_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
        return function

    def _signature(self) -> tuple[Any, ...]:
        from numba import types

        kinds = (
            (getattr(types, self._real if kind == "real" else kind), axes, kind != "double")
            for kind, axes in self._kinds
        )
        return tuple(
            types.Array(kind, axes, "C", readonly=is_read) if axes else kind
            for kind, axes, is_read in kinds
        )


def _is_interpreted() -> bool:
    from numba import config

    return bool(config.DISABLE_JIT)  # type: ignore[attr-defined]


def _contiguous(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        flags = argument.flags  # an array that came over the network may not be aligned
        return argument if flags.c_contiguous and flags.aligned else argument.copy()
    return argument
