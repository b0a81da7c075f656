"""The best path of each utterance through its own transcript, in batches."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxasr.core._batches.batching import BatchPlan, plan_batches
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.device import accelerated, for_device
from jaxasr.core._devices.dispatch import run_batches, safe_vmap
from jaxasr.core._devices.sharding import map_shards
from jaxasr.core._frames import Frames
from jaxasr.hmm import HMM, Graph, Path, Topology, stack_graphs, viterbi
from jaxasr.mixtures import DiagonalGMM
from jaxasr.recipes._speech import Speech

_MANY_STATES, _STATES_AT_ONCE = 512, 16
_MANY_NODES, _NODE_MULTIPLE = 256, 16


class _Batch(NamedTuple):
    """With `used`, each graph's states are places in its row of `used`, which holds its states and then −1."""

    frames: Frames
    graphs: Graph
    used: Int[Array, "rows used"] | None


def forced_paths(hmm: HMM, topology: Topology, speech: Speech, seconds: int) -> Iterator[tuple[int, Path]]:
    """Each utterance's index and its path, which is padded. A batch holds about so many seconds on a CPU."""
    plans = plan_batches(frames := speech.frames(), for_device(seconds))
    # A sentence uses few of a large mixture's states, and only those are scored.
    selective = type(hmm.emissions) is DiagonalGMM and len(hmm.self_loops) >= _MANY_STATES
    batches = _batches(plans, frames, speech.transcripts, topology, selective)
    for plan, paths in zip(plans, run_batches(_best_paths, hmm, batches, map_shards), strict=True):
        columns = jax.device_get(paths)
        yield from ((index, Path(*(column[row] for column in columns))) for row, index in enumerate(plan.members))


def _batches(
    plans: list[BatchPlan], frames: Sequence[Frames], words: Sequence[Any], topology: Topology, selective: bool
) -> Iterator[_Batch]:
    """Batches of one capacity get one shape. The graphs of the next capacity are built while they are searched."""
    transcript = functools.cache(topology.transcript)
    shapes = [list(group) for _, group in itertools.groupby(plans, lambda plan: plan.capacity)]
    for shape, following in itertools.pairwise([*shapes, []]):
        graphs = stack_graphs([transcript(words[index]) for plan in shape for index in plan.owners()], _NODE_MULTIPLE)
        stacked = _renumbered(graphs) if selective else (graphs, None)
        for place, plan in enumerate(shape):
            rows = slice(place * plan.rows, (place + 1) * plan.rows)
            yield _Batch(plan.frames(frames), *jax.tree.map(operator.itemgetter(rows), stacked))
            for index in (index for later in following[place :: len(shape)] for index in later.members):
                transcript(words[index])


def _renumbered(graphs: Graph) -> tuple[Graph, np.ndarray]:
    used, numbers = zip(*(np.unique(states, return_inverse=True) for states in graphs.states), strict=True)
    size = -(-max(map(len, used)) // _STATES_AT_ONCE) * _STATES_AT_ONCE
    table = np.full((len(used), size), -1, np.int32)
    for row, states in zip(table, used, strict=True):
        row[: len(states)] = states
    changes: Any = {"states": np.array(numbers, np.int32), "num_states": size}
    return dataclasses.replace(graphs, **changes), table


@functools.partial(Compiled, plain_loops=True)
def _best_paths(hmm: HMM, batch: _Batch) -> Path:
    def of(frames: Frames, graph: Graph, used: Array | None) -> Path:
        if used is None:
            return hmm.best_path(frames, graph)
        table = _scores(hmm.emissions, frames, used)
        path = viterbi(graph.with_self_loops(hmm.self_loops[used]), table, frames.length)
        return path._replace(states=jnp.where(path.states < 0, -1, used[path.states]))

    if accelerated() or (batch.used is None and batch.graphs.states.shape[1] < _MANY_NODES):
        return safe_vmap(of, *batch)
    return jax.lax.map(lambda row: of(*row), batch)  # One sentence's scores stay in a CPU's cache.


def _scores(mixture: Any, frames: Frames, used: Array) -> Float[Array, "time used"]:
    """A few states at a time, whose Gaussians stay in a CPU's cache. Groups that are only padding are skipped."""
    groups = used.reshape(-1, math.gcd(for_device(_STATES_AT_ONCE), len(used)))

    def scored(group: Array) -> Array:
        return jax.tree.map(lambda leaf: leaf[group], mixture)(frames)

    def skipped(group: Array) -> Array:
        return jnp.zeros((frames.capacity, len(group)), jnp.result_type(frames.values, mixture.means))

    scores = jax.lax.map(lambda group: jax.lax.cond(group[0] >= 0, scored, skipped, group), groups)
    return scores.swapaxes(0, 1).reshape(frames.capacity, -1)
