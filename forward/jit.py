"""The one place that sets numba's options, and that announces a first compilation."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Only contraction into fused multiply-adds: full fastmath would drop the NaN checks.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile an entry point, cached on disk wherever a folder can be written.

    It returns one new array at most, and fills any others in place. If Ctrl-C is pressed while it runs, numba
    raises a SystemError in place of KeyboardInterrupt on returning an argument, or an array in a tuple.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined, and cached with its caller."""
    compile_ = numba.njit(
        forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
    )
    return cast(Function, compile_(function))


class _Announcer(event.Listener):
    """numba fires this event when it compiles, but not when it loads from its cache."""

    announced = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith(("mcinv.", "disba.")):
            self.announced = True
            logging.getLogger("mcinv").warning(
                "Compiling numerical kernels for this machine. Later runs use the cache."
            )

    def on_end(self, event: Any) -> None:
        """Nothing to say once it is done."""


event.register("numba:compile", _Announcer())
