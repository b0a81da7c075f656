"""The forms in which mixtures take data."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Data, Frames

Batch = Array | np.ndarray | Frames


def batches_of(data: Data) -> Iterable[Batch]:
    return [data] if isinstance(data, Array | np.ndarray | Frames) else data


def weighted_rows(batch: Batch) -> tuple[Array, Array]:
    """The batch as rows, and a weight for each: one, or zero for padding."""
    if isinstance(batch, Frames):
        rows, weights = _flattened(batch)
    elif batch.ndim == 2 and len(batch):
        rows = jnp.asarray(batch, float)
        weights = jnp.ones(len(rows), rows.dtype)
    else:
        raise InputError(f"data must have shape (rows, dim) with at least one row, not {batch.shape}")
    require_finite("the data", rows)
    return rows, weights


@jax.jit
def _flattened(frames: Frames) -> tuple[Array, Array]:
    if frames.values.ndim != frames.length.ndim + 2:
        raise InputError(f"mixtures take frames of features, not {frames.domain}; pass them through a front end")
    rows = jnp.asarray(frames.masked().values, float).reshape(-1, frames.values.shape[-1])
    return rows, frames.mask.ravel().astype(rows.dtype)
