"""Compiling programs with the options that suit them, and ahead of their first call."""

import concurrent.futures
import functools
import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax

from jaxasr.core._devices.device import compiler_options

Result = TypeVar("Result")

_THREAD_NAME = "jaxasr-compiler"
_COMPILERS = concurrent.futures.ThreadPoolExecutor(min(os.cpu_count() or 1, 8), _THREAD_NAME)


class Compiled(Generic[Result]):
    """`jax.jit` with `compiler_options(**kind)`. Inside another program it is plain `jit`, which has no options."""

    def __init__(self, function: Callable[..., Result], static: tuple[int, ...] = (), **kind: bool) -> None:
        self._function, self._static, self._kind = function, static, kind
        self._ahead: dict[Any, concurrent.futures.Future[Any]] = {}

    def __call__(self, *arguments: Any) -> Result:
        if is_traced(arguments):
            return _jitted(self._function, self._static)(*arguments)
        if self._ahead and (compiling := self._ahead.pop(_signature(arguments), None)):
            concurrent.futures.wait([compiling])  # If it failed, the call fails in the same way.
        return self.jitted(*arguments)

    @property
    def jitted(self) -> Any:
        return _jitted(self._function, self._static, **compiler_options(**self._kind))

    def prepare(self, *arguments: Any) -> Result:
        """Start to compile for arguments of these shapes, and return the shapes of the results.

        Tracing stays on this thread, with its settings. The other thread only compiles, and never runs a program.
        """
        lowered = self.jitted.lower(*arguments)
        # With several devices, the function is compiled as a part of the program that shards it.
        if jax.device_count() == 1 and (signature := _signature(arguments)) not in self._ahead:
            self._ahead[signature] = _COMPILERS.submit(lowered.compile)
        return lowered.out_info


def in_background() -> bool:
    return threading.current_thread().name.startswith(_THREAD_NAME)


def is_traced(tree: Any) -> bool:
    """Under `jit`, even an array that is no argument is traced as soon as it is used."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((tree, jax.device_put(_zero()))))


@functools.cache
def _zero() -> jax.Array:
    with jax.ensure_compile_time_eval():
        return jax.device_put(0)


@functools.cache
def _jitted(function: Callable[..., Any], static: tuple[int, ...], **options: Any) -> Any:
    return jax.jit(function, static_argnums=static, compiler_options=options)


def _signature(arguments: Any) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(getattr(leaf, "shape", None) for leaf in leaves)
