"""Accumulating an HMM's statistics over batches of utterances and their graphs."""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr.core._batches.packing import Packed
from jaxasr.core._checks import concrete
from jaxasr.core._devices.compiling import Compiled, is_traced
from jaxasr.core._devices.device import accelerated, for_device
from jaxasr.core._devices.dispatch import run_batches
from jaxasr.core._devices.sharding import sum_host_shares, sum_shards
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_chunks, sum_of
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._model import HMM

Batch = tuple[Frames, Graph]
Inspection = Callable[[Batch, Any], None]
Sums = TypeVar("Sums")

_CHUNK_CELLS = 1_300_000  # Frames × Gaussians at a time: small enough to stay in a CPU's cache.
_MERGED_FRAMES, _MERGED_MULTIPLE = 2**18, 4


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


def sum_precompiled(
    of_batch: Callable[[HMM, Frames, Graph], Sums], hmm: HMM, batches: Iterable[Batch], inspect: Inspection
) -> Sums:
    """`sum_batches` for a function that takes whole batches, packed ones too, and calls only what is `Compiled`.

    Outside JAX's transformations, `inspect` is shown each batch with its own sums.
    """
    return _sum(_whole, of_batch, hmm, batches, inspect)


def _sum(kernel: Any, of_chunk: Any, hmm: HMM, batches: Iterable[Batch], inspect: Inspection = lambda *_: None) -> Any:
    def checked(batch: Batch) -> Batch:
        frames, graphs = batch
        if (
            frames.length.ndim != 1
            or graphs.states.shape[:1] != frames.length.shape
            or graphs.states.ndim != 2 + isinstance(frames, Packed)
        ):
            raise InputError("a batch needs one graph for each utterance; see jaxasr.data.training_batches")
        return frames, graphs

    def terms(share: Iterable[Batch]) -> Iterator[Any]:
        running = collections.deque[Batch]()
        started = (running.append(batch) or batch for batch in merged(map(checked, share)))  # type: ignore[func-returns-value]
        for term in run_batches(kernel, jax.tree_util.Partial(of_chunk, hmm), started, sum_shards):
            batch = running.popleft()
            if not is_traced(term):
                inspect(batch, term := jax.device_get(term))
            yield term

    sums = sum_host_shares(lambda share: sum_of(terms(share)), hmm, batches)
    if (score := concrete(sums.log_likelihood)) is not None and np.isnan(score):
        raise InputError("the likelihood is NaN; check the features and the model for NaN or infinity")
    return sums


def merged(batches: Iterable[Batch]) -> Iterator[Batch]:
    """An accelerator's time goes by the steps of the recursion, so it takes batches of one shape many at once."""
    if not accelerated():
        yield from batches
        return
    for _, alike in itertools.groupby(batches, lambda batch: jax.tree.flatten(jax.tree.map(np.shape, batch))):
        for first in alike:
            count = max(_MERGED_FRAMES // (first[0].length.size * first[0].capacity), 1)
            if not (others := list(itertools.islice(alike, count - 1))):  # noqa: B031
                yield first
                continue
            # Empty batches round the number up, so that subsets of nearly one size share a program.
            yield _joined([first, *others, *[first] * (-(1 + len(others)) % _MERGED_MULTIPLE)], 1 + len(others))


@Compiled
def _joined(batches: list[Batch], real: int) -> Batch:
    frames, graphs = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *batches)
    kept = jnp.arange(len(frames.length)) < real * len(batches[0][0].length)
    return jax.vmap(lambda lane, keep: jax.tree.map(lambda leaf: jnp.where(keep, leaf, 0), lane))(frames, kept), graphs


def _whole(of_batch: jax.tree_util.Partial, batch: Batch) -> Any:
    return of_batch(*batch)


@functools.partial(Compiled, one_thread=True, training=True)
def _in_chunks(of_chunk: jax.tree_util.Partial, batch: Batch) -> Any:
    gaussians = of_chunk.args[0].emissions.log_weights.size
    size = max(for_device(_CHUNK_CELLS) // gaussians // batch[0].capacity, 1)
    return sum_chunks(lambda chunk: of_chunk(*chunk), batch, size)
