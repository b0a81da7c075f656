"""The forms in which mixtures take data."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr._checks import require_finite
from jaxasr._errors import InputError
from jaxasr._frames import Frames

Batch = Array | np.ndarray | Frames
Data = Batch | Iterable[Batch]
"""A (rows, dim) array, `Frames` (one utterance or a batch), or any number of either."""


def batches_of(data: Data) -> Iterable[Batch]:
    return [data] if isinstance(data, Array | np.ndarray | Frames) else data


def weighted_rows(batch: Batch) -> tuple[Array, Array]:
    """The batch as rows, and a weight for each: one, or zero for padding."""
    if isinstance(batch, Frames):
        rows = batch.masked().values.reshape(-1, batch.values.shape[-1])
        weights = batch.mask.ravel().astype(rows.dtype)
    elif batch.ndim == 2 and len(batch):
        rows = jnp.asarray(batch, float)
        weights = jnp.ones(len(rows), rows.dtype)
    else:
        raise InputError(f"data must have shape (rows, dim) with at least one row, not {batch.shape}")
    require_finite("the data", rows)
    return rows, weights
