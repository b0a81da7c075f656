"""Compiling the programs of training, whose results must repeat bit for bit."""

from collections.abc import Callable
from typing import TypeVar

from jaxasr.core._device import compiler_options
from jaxasr.core._dispatch import _filter_jit

Result = TypeVar("Result")


def repeatable_jit(function: Callable[..., Result]) -> Callable[..., Result]:
    """`safe_jit` without a GPU's atomic additions, which a segment sum or the gradient of a gather would use."""
    return _filter_jit(function, **compiler_options(ffts=True, training=True))
