"""q-Gaussian mixtures, the choice of q, and MLLR."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxasr.adapt import mllr
from jaxasr.core._frames import Frames
from jaxasr.data import training_batches
from jaxasr.decode import MLLR, AdaptationData, Adapter, Likeliest, best_paths
from jaxasr.hmm import HMM, Graph, Topology
from jaxasr.mixtures import QGMM, q_gaussian
from jaxasr.scoring import count_errors
from jaxasr.systems._builders.gmm import retrained, topology_of
from jaxasr.systems._context import Context
from jaxasr.systems._settings import Family

QS = (1.02, 1.0, 1.01, 1.04)


class QGMMSettings(Family, prefix="qgmm"):
    """The oracles' choice of q.

    Attributes:
        step: They try every q from 1 upwards in these steps, as long as the variance exists.
    """

    step: float = 0.001


class FewestErrors(Adapter):
    """Of `candidates`, the model that makes the fewest errors on the very audio that is scored: an upper bound.

    Each is first adapted by `adapter`, if there is one.
    """

    oracle: ClassVar = True
    replaces: ClassVar = True

    candidates: Sequence[HMM]
    adapter: Adapter | None = None

    def __call__(self, hmm: HMM, adaptation_data: AdaptationData) -> HMM:
        def errors(candidate: HMM) -> int:
            paths = best_paths(candidate, adaptation_data.graph, adaptation_data.frames)
            guesses = [[adaptation_data.vocabulary[word] for word in path.words[path.starts]] for path in paths]
            return sum(
                count_errors(*pair).total for pair in zip(adaptation_data.transcripts or (), guesses, strict=True)
            )

        return min((self.adapter(one, adaptation_data) if self.adapter else one for one in self.candidates), key=errors)


class SupervisedMLLR(MLLR):
    """MLLR on the true words of the very audio that is scored."""

    oracle: ClassVar = True

    topology: Topology = eqx.field(kw_only=True)

    def _batches(self, adaptation_data: AdaptationData) -> list[tuple[Frames, Graph]]:
        return training_batches(
            adaptation_data.frames, [self.topology.transcript(words) for words in adaptation_data.transcripts or ()]
        )


def q_model(context: Context, q: float, exact: bool = False) -> HMM:
    """`mixtures.QGMM` in place of the Gaussians so far, and then `recipes.retrain`."""
    return retrained(context, hmm=HMM(QGMM.like(context.hmm.emissions, q, exact=exact), context.hmm.self_loops))  # type: ignore[arg-type]


def likeliest_q(context: Context) -> Likeliest:
    """`decode.Likeliest` of the q-GMMs with q = 1, 1.01, 1.02 and 1.04."""
    return Likeliest([q_model(context, q) for q in sorted(QS)])


def best_q(context: Context, adapter: Adapter | None = None) -> FewestErrors:
    """The q-GMM with the fewest errors, of all those that `qgmm.step` gives."""
    limit = q_gaussian.limit(context.hmm.emissions.means.shape[-1])  # type: ignore[attr-defined]
    qs = np.arange(1, limit - 1e-4, context.of(QGMMSettings).step).round(6).tolist()
    return FewestErrors([q_model(context, q) for q in qs], adapter)


def best_adapted_q(context: Context, **settings: Any) -> FewestErrors:
    """The q-GMM with the fewest errors after `decode.MLLR`, of all those that `qgmm.step` gives."""
    return best_q(context, mllr_adapter(context, **settings))


def mllr_adapter(context: Context, structure: str, depth: int, variances: bool, iterations: int = 3) -> MLLR:
    """`decode.MLLR`, with a regression class tree of that depth."""
    return MLLR(mllr.Rule(structure, variances), depth, iterations)


def supervised_mllr(context: Context, **settings: Any) -> SupervisedMLLR:
    """`decode.MLLR`, which aligns the audio with its transcripts in place of its hypotheses."""
    return SupervisedMLLR(**vars(mllr_adapter(context, **settings)), topology=topology_of(context))
