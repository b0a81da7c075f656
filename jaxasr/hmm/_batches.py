"""Summing an HMM's statistics over batches of utterances with their graphs."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxasr.core._checks import concrete
from jaxasr.core._dispatch import run_batches
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import for_device, sum_chunks, sum_over
from jaxasr.core._sharding import sum_shards
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._model import HMM

Batch = tuple[Frames, Graph]
Sums = TypeVar("Sums")

_CHUNK_CELLS = 1_300_000  # Frames × Gaussians at a time: small enough to stay in a CPU's cache.


def sum_batches(of_chunk: Callable[[HMM, Frames, Graph], Sums], hmm: HMM, batches: Iterable[Batch]) -> Sums:
    """Σ of_chunk(hmm, frames, graphs), for emissions that are a mixture and sums that have a `log_likelihood`."""

    def checked(batch: Batch) -> Batch:
        frames, graphs = batch
        if frames.length.ndim != 1 or graphs.states.shape[:-1] != frames.length.shape:
            raise InputError("a batch needs one graph for each utterance; see jaxasr.data.training_batches")
        return frames, graphs

    terms = run_batches(_of_batch, jax.tree_util.Partial(of_chunk, hmm), map(checked, batches), sum_shards)
    sums: Any = sum_over(lambda term: term, terms)
    if (score := concrete(sums.log_likelihood)) is not None and np.isnan(score):
        raise InputError("the likelihood is NaN; check the features and the model for NaN or infinity")
    return sums


@jax.jit
def _of_batch(of_chunk: jax.tree_util.Partial, batch: Batch) -> Any:
    gaussians = of_chunk.args[0].emissions.log_weights.size
    size = max(for_device(_CHUNK_CELLS) // gaussians // batch[0].capacity, 1)
    return sum_chunks(lambda chunk: of_chunk(*chunk), batch, size)
