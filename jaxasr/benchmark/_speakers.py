"""Two-pass decoding with a feature transform for each speaker."""

import operator
from collections.abc import Hashable, Sequence

import equinox as eqx
import jax
import numpy as np

from jaxasr.adapt import fmllr
from jaxasr.benchmark._adaptation import Adapter, Heard
from jaxasr.core._checks import require_range
from jaxasr.core._dispatch import run_batches
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._padding import bucket
from jaxasr.data import map_frames
from jaxasr.features import Affine
from jaxasr.hmm import HMM, SILENCE_STATES, Graph, Preceded
from jaxasr.hmm._model import Decoder
from jaxasr.mixtures import DiagonalGMM


class FMLLR(Adapter):
    """Unsupervised fMLLR, which puts a transform in front of any acoustic model that was trained on adapted frames.

    `unadapted` decodes first, and the transform fits `mixture` along its paths. Each further one of `passes` decodes
    the adapted frames with `mixture`, and fits again.
    """

    unadapted: HMM
    mixture: DiagonalGMM
    passes: int = eqx.field(static=True, default=2)
    prior: Setting = eqx.field(converter=as_float, default=100.0)
    silence: bool = eqx.field(static=True, default=True)
    unit: str = eqx.field(static=True, default="speaker", kw_only=True)

    def __check_init__(self) -> None:
        require_range("passes", self.passes, 1)

    def __call__(self, hmm: HMM, heard: Heard) -> HMM:
        (transform,) = self.transforms(heard.frames, [0] * len(heard.frames), heard.graph).values()
        return HMM(Preceded(transform, hmm.emissions), hmm.self_loops)

    def transforms(
        self, frames: Sequence[Frames], speakers: Sequence[Hashable], graph: Graph
    ) -> dict[Hashable, Affine]:
        """For many speakers at once, whose utterances then share batches."""
        rows, model, heard = [own.unpadded() for own in frames], self.unadapted, frames
        for _ in range(self.passes):
            paths = map_frames(Decoder(model, graph), heard)
            found = self.supervised(
                rows, [path.states[: len(own)] for path, own in zip(paths, rows, strict=True)], speakers
            )
            model, heard = HMM(self.mixture, model.self_loops), adapted(frames, speakers, found)
        return found

    def supervised(
        self, rows: Sequence[np.ndarray], states: Sequence[np.ndarray], speakers: Sequence[Hashable]
    ) -> dict[Hashable, Affine]:
        """From utterances whose frames' states are given."""
        members: dict[Hashable, list[int]] = {}
        for index, speaker in enumerate(speakers):
            members.setdefault(speaker, []).append(index)

        def padded(indices: list[int]) -> tuple[np.ndarray, np.ndarray]:
            x, labels = (np.concatenate([own[index] for index in indices]) for own in (rows, states))
            if not self.silence:
                x, labels = x[labels >= SILENCE_STATES], labels[labels >= SILENCE_STATES]
            spare = bucket(len(x), 1000) - len(x)
            return np.pad(x, [(0, spare), (0, 0)]), np.pad(labels, (0, spare), constant_values=-1)

        fitted = run_batches(_fit, (self.mixture, self.prior), map(padded, members.values()), operator.call)
        return dict(zip(members, map(jax.device_get, fitted), strict=True))


def adapted(frames: Sequence[Frames], speakers: Sequence[Hashable], transforms: dict[Hashable, Affine]) -> list[Frames]:
    """Each utterance through its speaker's transform, on the host."""
    own = {speaker: (np.asarray(each.matrix).T, np.asarray(each.bias)) for speaker, each in transforms.items()}
    return [
        each.replace(values=each.values @ own[speaker][0] + own[speaker][1])
        for each, speaker in zip(frames, speakers, strict=True)
    ]


@jax.jit
def _fit(model: tuple[DiagonalGMM, jax.Array], data: tuple[jax.Array, jax.Array]) -> Affine:
    return fmllr.fit(model[0], *data, 2, model[1])[0]
