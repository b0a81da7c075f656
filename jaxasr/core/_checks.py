"""Checks of array values. They run on the host, and skip values that are traced by a JAX transformation."""

import math
from typing import Any

import jax
import numpy as np

from jaxasr.core._errors import InputError


def concrete(value: Any) -> np.ndarray | None:
    """Return the value as a NumPy array, or None if it is traced by `jit`, `vmap` or `grad`."""
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def require_range(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """Raise `InputError` if any value is NaN or lies outside `[low, high]`, or outside `(low, high]` with `above`."""
    if (known := concrete(value)) is None:
        return
    valid = ((known > low) if above else (known >= low)) & (known <= high)
    if not valid.all():
        limits = [f"{'above' if above else 'at least'} {low:g}", f"at most {high:g}"]
        wanted = " and ".join(limits[: 1 + (high < math.inf)])
        raise InputError(f"{name} must be {wanted}, but got {known[~valid].flat[0]:g}")


def require_finite(name: str, value: Any) -> None:
    """Raise `InputError` if any value is NaN or infinite. `name` says in the message what was checked."""
    if (known := concrete(value)) is not None and not np.isfinite(known).all():
        raise InputError(f"found NaN or infinity in {name}; remove or repair those values")
