"""Checks of array values. They run on the host, and skip values that are traced by a JAX transformation."""

import math
from typing import Any

import jax
import numpy as np

from jaxasr.core._errors import InputError


def concrete(value: Any) -> np.ndarray | None:
    """Return the value as a NumPy array, or None if it is traced by `jit`, `vmap` or `grad`."""
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def arrays_for(*trees: Any) -> tuple[Any, Any]:
    """NumPy and float64, for what is computed once and precisely. Under a JAX transformation: `jax.numpy` and float."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))
    return (jax.numpy, jax.numpy.result_type(float)) if traced else (np, np.float64)


def require_range(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False, below: bool = False
) -> None:
    """Raise `InputError` if any value is NaN or lies outside `[low, high]`. `above` and `below` exclude the ends."""
    if (known := concrete(value)) is None:
        return
    valid = ((known > low) if above else (known >= low)) & ((known < high) if below else (known <= high))
    if not valid.all():
        limits = [f"{'above' if above else 'at least'} {low:g}", f"{'below' if below else 'at most'} {high:g}"]
        wanted = " and ".join(limits[: 1 + (high < math.inf)])
        raise InputError(f"{name} must be {wanted}, but got {known[~valid].flat[0]:g}")


def require_finite(name: str, value: Any) -> None:
    """Raise `InputError` if any value is NaN or infinite. `name` says in the message what was checked."""
    if (known := concrete(value)) is not None and not np.isfinite(known).all():
        raise InputError(f"found NaN or infinity in {name}; remove or repair those values")
