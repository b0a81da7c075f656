"""Accumulating an HMM's statistics over batches of utterances and their graphs."""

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
    """Accumulate any statistics of a GMM-HMM over training batches, as the E-step of Baum-Welch does.

    Batches are sharded over the devices, and cut into chunks of utterances that fit a CPU's cache.

    Args:
        of_chunk: Called as `of_chunk(hmm, frames, graphs)`, where the frames and graphs have a leading axis of
            utterances. It returns a pytree of sums with a field `log_likelihood`, which is checked for NaN. Utterances
            of length zero are padding, and must add nothing.
        hmm: A model whose emissions are a `Mixture`.
        batches: Pairs of stacked frames and stacked graphs, as `data.training_batches` makes them.

    Returns:
        The sum of the results of `of_chunk`, leaf by leaf.
    """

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
