"""Calling a stage outside `jit` as one compiled program, which serves every length up to a padded one."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxasr.core._batches.padding import bucket, pad_frames
from jaxasr.core._devices.compiling import is_traced
from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames

_PURE_PACKAGES = tuple(f"jaxasr.{name}." for name in ("adapt", "core", "enhance", "features", "mixtures", "nnet"))
_BRIEF_SECONDS = 0.25  # A chunk of a stream is not padded to the length of an utterance.


def call_stage(run: Callable[[Any, Frames, Any], Frames], stage: Any, frames: Frames, key: Any) -> Frames:
    """`run(stage, frames, key)`, compiled if nothing is traced and the stage holds no code of the user's.

    Compiled code cannot check values, and sees only padded shapes. So a call that goes wrong is made again without it,
    to raise the error that describes the true input.
    """
    if is_traced((stage, frames, key)) or not _is_pure(stage):
        return run(stage, frames, key)
    with contextlib.suppress(InputError):
        result = _compiled(run, stage, frames, key)
        if int(result.length) and np.isfinite(result.values).all():
            return result
    return run(stage, frames, key)


def _compiled(run: Callable[[Any, Frames, Any], Frames], stage: Any, frames: Frames, key: Any) -> Frames:
    length, brief = int(frames.length), round(_BRIEF_SECONDS * frames.rate)
    placed = any(isinstance(leaf, jax.Array) and leaf.committed for leaf in jax.tree.leaves((stage, frames, key)))
    if placed or any(leaf.shape[:1] not in ((), (length,)) for leaf in jax.tree.leaves(frames)):
        return safe_jit(run)(stage, frames, key)  # The caller has chosen the devices, or the padding.
    result = safe_jit(run)(stage, pad_frames(frames, brief if length <= brief else bucket(length, frames.rate)), key)
    # On the host, because a slice of a new length would be compiled too.
    result = jax.device_get(result)
    return jax.device_put(jax.tree.map(lambda leaf: leaf[: result.length] if leaf.ndim else leaf, result))


def _is_pure(value: Any) -> bool:
    """Whether a value is made only of data and of jaxasr's own JAX code. Other code may print, or use NumPy."""
    if value is None or isinstance(value, str | int | float) or eqx.is_array(value):
        return True
    if isinstance(value, tuple | list):
        return (not callable(value) or _is_ours(type(value))) and all(map(_is_pure, value))
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        return _is_ours(type(value)) and all(_is_pure(getattr(value, field.name)) for field in fields)
    # A closure, a wrapper or a bound method could hold anything.
    return inspect.isfunction(value) and _is_ours(value) and value.__closure__ is None


def _is_ours(code: Any) -> bool:
    return str(code.__module__).startswith(_PURE_PACKAGES)
