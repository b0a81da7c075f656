"""Adapters that change the acoustic model."""

import operator
from collections.abc import Sequence
from typing import ClassVar, cast

import equinox as eqx
import jax
import numpy as np

from jaxasr.adapt import mllr
from jaxasr.core._batches.batching import plan_batches
from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.decode._adaptation import AdaptationData, Adapter
from jaxasr.decode._search import best_paths
from jaxasr.hmm import HMM, Graph, Path, stack_graphs, state_sequence

_BATCH_SECONDS, _NODE_MULTIPLE = 12, 256


class MLLR(Adapter):
    """Unsupervised MLLR (Gales and Woodland, 1996): decode, and adapt the Gaussians to the hypotheses.

    Its passes over the utterances run on the host.

    Attributes:
        rule: The structure of the transforms, and whether variances are adapted too.
        depth: The depth of the regression class tree. Zero gives one global transform.
        iterations: How often to decode and re-estimate.
    """

    rule: mllr.Rule = eqx.field(default_factory=mllr.Rule)
    depth: int = eqx.field(static=True, default=0)
    iterations: int = eqx.field(static=True, default=3)

    def __check_init__(self) -> None:
        require_range("iterations", self.iterations, 1)

    def __call__(self, hmm: HMM, adaptation_data: AdaptationData) -> HMM:
        is_exact = isinstance(adaptation_data.graph, Graph) or self.oracle
        batches, transform = (
            self._batches(adaptation_data) if is_exact else _along_best_paths(hmm, adaptation_data),
            mllr.identity(hmm, self.depth),
        )
        for _ in range(self.iterations):
            transform, _objective = mllr.step(transform, hmm, batches, self.rule)
        return transform(hmm)

    def _batches(self, adaptation_data: AdaptationData) -> list[tuple[Frames, Graph]]:
        plans, graph = plan_batches(adaptation_data.frames, _BATCH_SECONDS), cast(Graph, adaptation_data.graph)
        graphs = {rows: jax.device_put(stack_graphs([graph] * rows)) for rows in {plan.rows for plan in plans}}
        return [(jax.device_put(plan.frames(adaptation_data.frames)), graphs[plan.rows]) for plan in plans]


def _along_best_paths(hmm: HMM, adaptation_data: AdaptationData) -> list[tuple[Frames, Graph]]:
    """A beam search cannot sum over paths, so it decodes once, and each iteration realigns the states that it found."""

    def in_order(path: Path) -> Graph:
        return state_sequence(np.array(path.states[path.states >= 0].tolist() or [0]), len(hmm.self_loops))

    frames = adaptation_data.frames
    graphs = stack_graphs(list(map(in_order, best_paths(hmm, adaptation_data.graph, frames))), _NODE_MULTIPLE)
    plans = plan_batches(frames, _BATCH_SECONDS)
    return jax.device_put(
        [(plan.frames(frames), jax.tree.map(operator.itemgetter(plan.owners()), graphs)) for plan in plans]
    )


class Likeliest(Adapter):
    """Model selection: decode with each candidate, and take the one whose best paths are likeliest.

    Its passes over the utterances run on the host.

    Attributes:
        candidates: Acoustic models with the same states.
    """

    replaces: ClassVar = True

    candidates: Sequence[HMM]

    def __call__(self, hmm: HMM, adaptation_data: AdaptationData) -> HMM:
        def score(candidate: HMM) -> float:
            scores = np.array(
                [path.score for path in best_paths(candidate, adaptation_data.graph, adaptation_data.frames)], float
            )
            return scores[np.isfinite(scores)].sum()

        return max(self.candidates, key=score)
