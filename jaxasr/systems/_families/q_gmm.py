"""q-Gaussian mixtures, the choice of q, and MLLR."""

from collections.abc import Sequence
from typing import Any, ClassVar

from jaxasr.adapt import mllr
from jaxasr.decode import MLLR, AdaptationData, Adapter, best_paths
from jaxasr.hmm import HMM
from jaxasr.mixtures import QGMM
from jaxasr.scoring import count_errors
from jaxasr.systems._context import Context
from jaxasr.systems._families.gmm import retrained

QS = (1.02, 1.0, 1.01, 1.04)


class FewestErrors(Adapter):
    """Of `candidates`, the model that makes the fewest errors on the very audio that is scored: an upper bound."""

    oracle: ClassVar = True
    replaces: ClassVar = True

    candidates: Sequence[HMM]

    def __call__(self, hmm: HMM, heard: AdaptationData) -> HMM:
        def errors(candidate: HMM) -> int:
            paths = best_paths(candidate, heard.graph, heard.frames)
            guesses = [[heard.vocabulary[word] for word in path.words[path.starts]] for path in paths]
            return sum(count_errors(*pair).total for pair in zip(heard.transcripts or (), guesses, strict=True))

        return min(self.candidates, key=errors)


def q_model(context: Context, q: float, exact: bool = False) -> HMM:
    """`mixtures.QGMM` in place of the Gaussians so far, and then `recipes.retrain`."""
    return retrained(context, hmm=HMM(QGMM.like(context.hmm.emissions, q, exact=exact), context.hmm.self_loops))  # type: ignore[arg-type]


def choosing_q(context: Context, adapter: Any) -> Adapter:
    """A choice among q-GMMs with q = 1, 1.01, 1.02 and 1.04."""
    return adapter([q_model(context, q) for q in sorted(QS)])


def mllr_adapter(context: Context, structure: str, depth: int, variances: bool) -> MLLR:
    """`decode.MLLR`, with a regression class tree of that depth."""
    return MLLR(mllr.Rule(structure, variances), depth)
