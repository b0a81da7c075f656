"""The systems that map noisy cepstra to clean ones, learned from stereo pairs."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._frames import Frames
from jaxasr.core._padding import stack
from jaxasr.core._transform import chain
from jaxasr.enhance import stereo
from jaxasr.enhance.stereo import EigenJointGMM, EigenSPLICE, NoiseNormalized, Pairs, PiecewiseLinear
from jaxasr.enhance.stereo._joint import clustered
from jaxasr.features import Cepstra, Normalize
from jaxasr.features._modes import is_plain
from jaxasr.hmm import HMM
from jaxasr.mixtures import BlockGMM, UncertainGMM, em, variance_floor

_ITERATIONS = 6
_QUASI_UTTERANCES, _QUASI_FRAMES = 8, 200
_NOISE_FRAMES = 15


def environments(bench: Workbench, noise_normalized: bool = False) -> list[Pairs]:
    """The training environments, and last clean speech with twice an environment's share."""
    *sides, (clean, heard) = bench.stereo().values()
    every = max(len(sides) // (2 * bench.preset.copies), 1)

    def shifted(frames: Frames, noisy: Frames) -> Frames:
        if not noise_normalized:
            return frames
        rows = noisy.unpadded()
        ends = rows[np.arange(-_NOISE_FRAMES, _NOISE_FRAMES) % len(rows)]
        return frames.replace(values=frames.values - ends.mean(0))

    return [
        stereo.pairs(list(map(shifted, x, y)), list(map(shifted, y, y)))
        for x, y in [*sides, (clean[::every], heard[::every])]
    ]


def joint_model(bench: Workbench, noise_normalized: bool = False) -> BlockGMM:
    def fit(data: list[Pairs]) -> BlockGMM:
        return stereo.joint_gmm(bench.key, _pooled(data), bench.preset.stereo_components, iterations=_ITERATIONS)[0]

    return _learned(bench, "joint GMM", fit, noise_normalized)


def splice(bench: Workbench, noise_normalized: bool = False) -> PiecewiseLinear:
    def fit(data: list[Pairs]) -> PiecewiseLinear:
        floor = variance_floor((pooled := _pooled(data)).noisy, 0.01)
        start = clustered(bench.key, pooled.noisy, bench.preset.stereo_components, floor)
        return stereo.splice(em.fit(start, pooled.noisy, _ITERATIONS, floor)[0], pooled)

    return _learned(bench, "SPLICE", fit, noise_normalized)


def supervectors(bench: Workbench) -> Any:
    joint = joint_model(bench)
    return _learned(bench, "means", lambda data: jnp.stack([stereo.environment_means(joint, own) for own in data]))


def eigen_joint(bench: Workbench, count: int, prior: float) -> EigenJointGMM:
    return EigenJointGMM(stereo.conditional(joint_model(bench)), _space(supervectors(bench), count), prior=prior)


def _eigen_joint_plus(bench: Workbench, count: int, prior: float) -> EigenJointGMM:
    def fit(data: list[Pairs]) -> tuple[PiecewiseLinear, stereo.EigenSpace]:
        joint, space = stereo.adaptive_training(joint_model(bench), data, min(count, len(data) - 1))
        return stereo.conditional(joint), space

    common, space = _learned(bench, f"adaptive joint GMM of {count} directions", fit)
    return EigenJointGMM(common, space, prior=prior)


def eigen_splice(bench: Workbench, count: int) -> EigenSPLICE:
    place = [type(stage) for stage in bench.front_end.stages].index(Cepstra)
    log_mel, cepstra = chain(*filter(is_plain, bench.front_end.stages[:place])), bench.front_end.stages[place]
    normalized = bench._after(chain(bench.front_end, Normalize()))
    common = splice(normalized)

    def fit(data: list[Pairs]) -> tuple[Any, Frames]:
        frames = bench._after(log_mel).frames(bench.task.utterances("train"))
        # Whole utterances, since their mean is subtracted.
        frames.sort(key=lambda one: abs(_QUASI_FRAMES - int(one.length)))
        speech = stack([dataclasses.replace(one, energy=None) for one in frames[:_QUASI_UTTERANCES]])
        return jnp.stack([stereo.environment_biases(common, own) for own in data]), speech

    biases, speech = _learned(normalized, "biases", fit)
    return EigenSPLICE(common, _space(biases, count), speech, cepstra, Normalize())  # type: ignore[arg-type]


def _learned(bench: Workbench, name: str, fit: Callable[[list[Pairs]], Any], noise_normalized: bool = False) -> Any:
    name += " less the noise" * noise_normalized
    name += "".join(f" after {type(stage).__name__}" for stage in bench.front_end.stages if not is_plain(stage))

    def learn() -> Any:
        with bench._progress.over([fit], f"stereo training: {name}"):
            return fit(environments(bench, noise_normalized))

    return bench._remember("train", (name, bench.preset.stereo_components, bench.preset.copies), learn)


def _pooled(data: list[Pairs]) -> Pairs:
    return Pairs(jnp.concatenate([own.clean for own in data]), jnp.concatenate([own.noisy for own in data]))


def _space(rows: Any, count: int) -> stereo.EigenSpace:
    return stereo.eigen_space(rows, min(count, len(rows) - 1))


def _uncertain(bench: Workbench, scale: float) -> HMM:
    return HMM(UncertainGMM.like(bench.hmm.emissions, scale), bench.hmm.self_loops)  # type: ignore[arg-type]


JOINT_GMM = Stage("normalized", lambda bench: stereo.conditional(joint_model(bench)))

ENTRIES = (
    System(
        "jgmm",
        "the MMSE mapping of a joint GMM of clean and noisy cepstra",
        [JOINT_GMM],
    ),
    System(
        "eigen-jgmm",
        "the joint GMM, with its noisy means adapted to each utterance in the space of the training environments",
        [Stage("normalized", eigen_joint, {"count": (3,), "prior": (100.0, 1.0)})],
    ),
    System(
        "eigen-jgmm-plus",
        "the same, with the joint GMM and the space trained together",
        [Stage("normalized", _eigen_joint_plus, {"count": (6,), "prior": (30.0,)})],
    ),
    System("splice", "an affine correction for each region of the noisy cepstra", [Stage("normalized", splice)]),
    System(
        "eigen-splice",
        "SPLICE, with its biases adapted to the noise at each utterance's two ends",
        [Stage("cepstra", eigen_splice, {"count": (6,)})],
    ),
    System(
        "nmn-jgmm",
        "the joint GMM, on cepstra less the mean of the noise",
        [Stage("cepstra", lambda bench: NoiseNormalized(stereo.conditional(joint_model(bench, True)), _NOISE_FRAMES))],
    ),
    System(
        "nmn-splice",
        "SPLICE, on cepstra less the mean of the noise",
        [Stage("cepstra", lambda bench: NoiseNormalized(splice(bench, True), _NOISE_FRAMES))],
    ),
    System(
        "uncertainty",
        "uncertainty decoding, after a joint GMM or SPLICE, as in jgmm+uncertainty",
        [Stage("hmm", _uncertain, {"scale": (0.1, 0.3)})],
    ),
)
