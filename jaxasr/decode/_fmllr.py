"""Two-pass decoding with a feature transform for each speaker."""

import operator
from collections.abc import Hashable, Iterator, Sequence
from typing import Annotated, Any

import equinox as eqx
import jax
import numpy as np

from jaxasr.adapt import fmllr
from jaxasr.core._checks import require_range
from jaxasr.core._dispatch import run_batches
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._padding import bucket
from jaxasr.core._ranges import NON_NEGATIVE
from jaxasr.decode._adaptation import AdaptationData, Adapter, grouped
from jaxasr.decode._graphs import AnyGraph
from jaxasr.decode._search import best_paths
from jaxasr.features import Affine
from jaxasr.hmm import HMM, SILENCE_STATES, Preceded
from jaxasr.mixtures import DiagonalGMM


class FMLLR(Adapter):
    """Unsupervised fMLLR (Gales, 1998), for any acoustic model that was trained on speaker-adapted features.

    Its passes over the utterances run on the host.

    Attributes:
        unadapted: The speaker-independent model that decodes the first pass.
        mixture: The speaker-adapted GMMs. Each transform maximises their likelihood along the best paths.
        passes: How often to decode and estimate. Passes after the first decode the adapted features with `mixture`.
        prior: How many frames' worth of evidence pulls a transform towards the identity.
        silence: Whether frames of silence count in the estimate.
        unit: What shares one transform.
    """

    unadapted: HMM
    mixture: DiagonalGMM
    passes: int = eqx.field(static=True, default=2)
    prior: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=100.0)
    silence: bool = eqx.field(static=True, default=True)
    unit: str = eqx.field(static=True, default="speaker", kw_only=True)

    def __check_init__(self) -> None:
        require_range("passes", self.passes, 1)

    def __call__(self, hmm: HMM, heard: AdaptationData) -> HMM:
        (transform,) = self.transforms(heard.frames, [0] * len(heard.frames), heard.graph).values()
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
        rows, model, latest = [utterance.unpadded() for utterance in frames], self.unadapted, frames
        for _ in range(self.passes):
            paths = best_paths(model, graph, latest)
            found = self.supervised(
                rows, [path.states[: len(x)] for path, x in zip(paths, rows, strict=True)], speakers
            )
            model, latest = HMM(self.mixture, model.self_loops), transform_speakers(frames, speakers, found)
        return found

    def supervised(
        self, rows: Sequence[np.ndarray], states: Sequence[Any], speakers: Sequence[Hashable]
    ) -> dict[Hashable, Affine]:
        """Estimate each speaker's transform from given alignments.

        Args:
            rows: Each utterance's features without padding, of shape (time, dim).
            states: Each utterance's HMM states, of shape (time,).
            speakers: Each utterance's speaker.
        """

        def padded(indices: list[int]) -> tuple[np.ndarray, np.ndarray]:
            x, labels = (np.concatenate([column[index] for index in indices]) for column in (rows, states))
            if not self.silence:
                x, labels = x[labels >= SILENCE_STATES], labels[labels >= SILENCE_STATES]
            spare = bucket(len(x), 1000) - len(x)
            return np.pad(x, [(0, spare), (0, 0)]), np.pad(labels, (0, spare), constant_values=-1)

        members = grouped(range(len(speakers)), speakers.__getitem__)
        fitted = run_batches(_fit, (self.mixture, self.prior), map(padded, members.values()), operator.call)
        return dict(zip(members, map(jax.device_get, fitted), strict=True))

    def _adapt_all(self, hmm: HMM, units: Sequence[AdaptationData]) -> Iterator[tuple[HMM, Sequence[Frames]]]:
        """Changing the features in place of the model lets all speakers share batches, and MLLR follow."""
        speakers = [number for number, unit in enumerate(units) for _ in unit.frames]
        found = self.transforms([frames for unit in units for frames in unit.frames], speakers, units[0].graph)
        for number, unit in enumerate(units):
            yield hmm, transform_speakers(unit.frames, [number] * len(unit.frames), found)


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


@jax.jit
def _fit(model: tuple[DiagonalGMM, jax.Array], data: tuple[jax.Array, jax.Array]) -> Affine:
    return fmllr.fit(model[0], *data, 2, model[1])[0]
