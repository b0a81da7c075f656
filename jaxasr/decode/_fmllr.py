"""Two-pass decoding with a feature transform for each speaker."""

import collections
from collections.abc import Hashable, Iterator, Sequence
from typing import Annotated, Any

import equinox as eqx
import jax
import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import NON_NEGATIVE
from jaxasr.decode._adaptation import AdaptationData, Adapter, grouped
from jaxasr.decode._coarse import coarsened
from jaxasr.decode._graphs import AnyGraph
from jaxasr.decode._search import best_paths
from jaxasr.decode._speaker_batches import fit_speakers
from jaxasr.decode.beam import SearchGraph
from jaxasr.features import Affine
from jaxasr.hmm import HMM, SILENCE_STATES, Preceded
from jaxasr.mixtures import DiagonalGMM

_OFFSET_PRIOR, _SAMPLE_FRAMES = 50, 10_000  # Frames.
_MANY_GAUSSIANS, _COARSE_COMPONENTS = 10_000, 4


class FMLLR(Adapter):
    """Unsupervised fMLLR (Gales, 1998), for any acoustic model that was trained on speaker-adapted features.

    Its passes over the utterances run on the host.

    Attributes:
        unadapted: The speaker-independent model that decodes the first pass.
        mixture: The speaker-adapted GMMs. Each transform maximises their likelihood along the best paths.
        passes: How often to decode and estimate. Passes after the first decode the adapted features with `mixture`.
            Where the search has a beam, all passes but the last hear about 100 s of each speaker, and every pass
            merges the Gaussians of a large model into four for each state.
        prior: How many frames' worth of evidence pulls a transform towards the identity.
        silence: Whether frames of silence count in the estimate.
        unit: What shares one transform.
        offsets: After its speaker's transform, each utterance gets a bias of its own. That makes up for the chance in
            its cepstral mean, and for changes of microphone. The model should have been trained in the same way.
    """

    unadapted: HMM
    mixture: DiagonalGMM
    passes: int = eqx.field(static=True, default=2)
    prior: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=100.0)
    silence: bool = eqx.field(static=True, default=True)
    unit: str = eqx.field(static=True, default="speaker", kw_only=True)
    offsets: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        require_range("passes", self.passes, 1)

    def __call__(self, hmm: HMM, adaptation_data: AdaptationData) -> HMM:
        frames = adaptation_data.frames
        (transform,) = self.transforms(frames, [0] * len(frames), adaptation_data.graph).values()
        return HMM(Preceded(transform, hmm.emissions), hmm.self_loops)

    def transforms(
        self, frames: Sequence[Frames], speakers: Sequence[Hashable], graph: AnyGraph
    ) -> dict[Hashable, Affine]:
        """Estimate each speaker's transform without transcripts. The speakers' utterances share batches.

        Args:
            frames: Each utterance's features, of shape (time, dim).
            speakers: Each utterance's speaker.
            graph: The decoding graph, with its insertion penalty.
        """
        return self._estimated(frames, speakers, graph)[0]

    def supervised(
        self, rows: Sequence[np.ndarray], states: Sequence[Any], speakers: Sequence[Hashable]
    ) -> dict[Hashable, Affine]:
        """Estimate each speaker's transform from given alignments.

        Args:
            rows: Each utterance's features without padding, of shape (time, dim).
            states: Each utterance's HMM states, of shape (time,).
            speakers: Each utterance's speaker.
        """

        def joined(indices: list[int]) -> tuple[np.ndarray, np.ndarray]:
            x, labels = (np.concatenate([column[index] for index in indices]) for column in (rows, states))
            kept = labels >= (0 if self.silence else SILENCE_STATES)
            return x[kept], labels[kept]

        members = grouped(range(len(speakers)), speakers.__getitem__)
        return dict(zip(members, fit_speakers(self.mixture, map(joined, members.values()), self.prior), strict=True))

    def with_offsets(self, frames: Sequence[Frames], states: Sequence[Any]) -> Sequence[Frames]:
        """If it has `offsets`, add to each utterance the bias that best fits its speech to one Gaussian for each state.

        Args:
            frames: Each utterance's features after its speaker's transform, of shape (time, dim).
            states: Each utterance's HMM states, of shape (time,).
        """
        if not self.offsets:
            return frames
        single = jax.device_get(self.mixture.merged())
        means, precisions = single.means[:, 0], 1 / single.variances[:, 0]
        prior = _OFFSET_PRIOR * precisions.mean(0)

        def shifted(utterance: Frames, path: np.ndarray) -> Frames:
            rows, spoken = utterance.unpadded(), path[path >= SILENCE_STATES]
            pull = (precisions[spoken] * (means[spoken] - rows[path >= SILENCE_STATES])).sum(0)
            return utterance.replace(values=rows + pull / (precisions[spoken].sum(0) + prior))

        return [shifted(utterance, np.asarray(path)) for utterance, path in zip(frames, states, strict=True)]

    def _estimated(
        self, frames: Sequence[Frames], speakers: Sequence[Hashable], graph: AnyGraph
    ) -> tuple[dict[Hashable, Affine], Sequence[Frames]]:
        """The transforms, and the adapted features."""
        rows, latest = [utterance.unpadded() for utterance in frames], frames
        model, adapted = (
            _for_passes(one, graph) for one in (self.unadapted, HMM(self.mixture, self.unadapted.self_loops))
        )
        everything = range(len(rows))
        sample = _enough_of_each(speakers, list(map(len, rows))) if isinstance(graph, SearchGraph) else everything
        for decoded in [sample] * (self.passes - 1) + [everything]:
            paths = dict(zip(decoded, best_paths(model, graph, [latest[index] for index in decoded]), strict=True))
            states = [paths[n].states[: len(x)] if n in paths else np.full(len(x), -1, "i") for n, x in enumerate(rows)]
            found, model = self.supervised(rows, states, speakers), adapted
            latest = self.with_offsets(transform_speakers(frames, speakers, found), states)
        return found, latest

    def _adapt_all(self, hmm: HMM, units: Sequence[AdaptationData]) -> Iterator[tuple[HMM, Sequence[Frames]]]:
        """Changing the features in place of the model lets all speakers share batches, and MLLR follow."""
        speakers = [number for number, unit in enumerate(units) for _ in unit.frames]
        adapted = iter(self._estimated([one for unit in units for one in unit.frames], speakers, units[0].graph)[1])
        for unit in units:
            yield hmm, [next(adapted) for _ in unit.frames]


def transform_speakers(
    frames: Sequence[Frames], speakers: Sequence[Hashable], transforms: dict[Hashable, Affine]
) -> list[Frames]:
    """Pass each utterance through its speaker's transform, on the host.

    Args:
        frames: Each utterance's features, of shape (time, dim).
        speakers: Each utterance's speaker.
        transforms: By speaker, as `FMLLR.transforms` gives them.
    """
    return [
        utterance.replace(values=utterance.unpadded() @ affine.matrix.T + affine.bias, energy=None)
        for utterance, affine in zip(frames, map(transforms.__getitem__, speakers), strict=True)
    ]


def _for_passes(hmm: HMM, graph: AnyGraph) -> HMM:
    """Scoring a large mixture would cost far more than a pass's narrow beam search."""
    mixture = hmm.emissions
    if isinstance(graph, SearchGraph) and type(mixture) is DiagonalGMM and mixture.log_weights.size > _MANY_GAUSSIANS:
        return HMM(coarsened(mixture, _COARSE_COMPONENTS), hmm.self_loops)
    return hmm


def _enough_of_each(speakers: Sequence[Hashable], lengths: Sequence[int]) -> Sequence[int]:
    """Each speaker's longest utterances, up to `_SAMPLE_FRAMES`. More would not improve the next pass's hypotheses."""
    taken, sample = collections.Counter[Hashable](), []
    for index in sorted(range(len(lengths)), key=lambda index: -lengths[index]):
        if taken[speakers[index]] < _SAMPLE_FRAMES:
            taken[speakers[index]] += lengths[index]
            sample.append(index)
    return sorted(sample)
