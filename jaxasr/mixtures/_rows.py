"""Converting the forms of training data that mixtures accept into weighted feature vectors."""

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
    """Return the data as an iterable of batches. A single array or `Frames` is one batch."""
    return [data] if isinstance(data, Array | np.ndarray | Frames) else data


def weighted_rows(batch: Batch) -> tuple[Array, Array]:
    """Flatten a batch to shape (rows, dim), with a weight for each row: one for a real frame, and zero for padding."""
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
