"""Accumulating an HMM's statistics over batches of utterances and their graphs."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxasr.core._checks import concrete
from jaxasr.core._device import for_device
from jaxasr.core._dispatch import run_batches
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_chunks, sum_over
from jaxasr.core._sharding import localized, sum_host_shares, sum_shards
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._model import HMM

Batch = tuple[Frames, Graph]
Sums = TypeVar("Sums")

_CHUNK_CELLS = 1_300_000  # Frames × Gaussians at a time: small enough to stay in a CPU's cache.
_WHOLE_CELLS = 2_700_000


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
    return _sum(_in_chunks, of_chunk, hmm, batches)


def sum_precompiled(of_chunk: Callable[[HMM, Frames, Graph], Sums], hmm: HMM, batches: Iterable[Batch]) -> Sums:
    """`sum_batches` for a function that calls jitted pieces. Unless a batch is large, they are compiled apart."""
    return _sum(_whole, of_chunk, hmm, batches)


def _sum(kernel: Any, of_chunk: Callable[[HMM, Frames, Graph], Sums], hmm: HMM, batches: Iterable[Batch]) -> Sums:
    def checked(batch: Batch) -> Batch:
        frames, graphs = batch
        if frames.length.ndim != 1 or graphs.states.shape[:-1] != frames.length.shape:
            raise InputError("a batch needs one graph for each utterance; see jaxasr.data.training_batches")
        return frames, graphs

    def total(share: Iterable[Batch]) -> Any:
        terms = run_batches(kernel, jax.tree_util.Partial(of_chunk, hmm), map(checked, share), sum_shards)
        return localized(sum_over(lambda term: term, terms))

    sums = sum_host_shares(total, hmm, batches)
    if (score := concrete(sums.log_likelihood)) is not None and np.isnan(score):
        raise InputError("the likelihood is NaN; check the features and the model for NaN or infinity")
    return sums


def _whole(of_chunk: jax.tree_util.Partial, batch: Batch) -> Any:
    cells = of_chunk.args[0].emissions.log_weights.size * batch[0].length.size * batch[0].capacity
    return of_chunk(*batch) if cells <= for_device(_WHOLE_CELLS) else _in_chunks(of_chunk, batch)


@jax.jit
def _in_chunks(of_chunk: jax.tree_util.Partial, batch: Batch) -> Any:
    gaussians = of_chunk.args[0].emissions.log_weights.size
    size = max(for_device(_CHUNK_CELLS) // gaussians // batch[0].capacity, 1)
    return sum_chunks(lambda chunk: of_chunk(*chunk), batch, size)
