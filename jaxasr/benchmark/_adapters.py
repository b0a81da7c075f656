"""The built-in adapters."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import numpy as np

from jaxasr.adapt import mllr
from jaxasr.benchmark._adaptation import Adapter, Heard
from jaxasr.benchmark._scoring import count_errors
from jaxasr.core._checks import require_range
from jaxasr.data import map_frames, training_batches
from jaxasr.hmm import HMM, Path
from jaxasr.hmm._model import Decoder

_BATCH_SECONDS = 12


class MLLR(Adapter):
    """Unsupervised MLLR: `iterations` times, decode and adapt to the hypotheses. `depth` is the regression tree's."""

    rule: mllr.Rule = eqx.field(default_factory=mllr.Rule)
    depth: int = eqx.field(static=True, default=0)
    iterations: int = eqx.field(static=True, default=3)

    def __check_init__(self) -> None:
        require_range("iterations", self.iterations, 1)

    def __call__(self, hmm: HMM, heard: Heard) -> HMM:
        batches = training_batches(heard.frames, [heard.graph] * len(heard.frames), _BATCH_SECONDS)
        transform = mllr.identity(hmm, self.depth)
        for _ in range(self.iterations):
            transform, _objective = mllr.step(transform, hmm, batches, self.rule)
        return transform(hmm)


class Likeliest(Adapter):
    """Of `candidates`, the model whose best paths are likeliest."""

    replaces: ClassVar = True

    candidates: Sequence[HMM]

    def __call__(self, hmm: HMM, heard: Heard) -> HMM:
        def score(candidate: HMM) -> float:
            scores = np.array([path.score for path in _best_paths(candidate, heard)], float)
            return scores[np.isfinite(scores)].sum()

        return max(self.candidates, key=score)


class FewestErrors(Adapter):
    """Of `candidates`, the model that makes the fewest errors on the very audio that is scored: an upper bound."""

    oracle: ClassVar = True
    replaces: ClassVar = True

    candidates: Sequence[HMM]

    def __call__(self, hmm: HMM, heard: Heard) -> HMM:
        def errors(candidate: HMM) -> int:
            guesses = [
                [heard.vocabulary[word] for word in path.words[path.starts]] for path in _best_paths(candidate, heard)
            ]
            return sum(count_errors(*pair).total for pair in zip(heard.transcripts or (), guesses, strict=True))

        return min(self.candidates, key=errors)


def _best_paths(hmm: HMM, heard: Heard) -> list[Path]:
    return map_frames(Decoder(hmm, heard.graph), heard.frames)
