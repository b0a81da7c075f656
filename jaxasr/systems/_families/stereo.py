"""Mappings from noisy cepstra to clean ones, which are learned from stereo data."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr import recipes
from jaxasr.core._frames import Frames
from jaxasr.core._padding import stack
from jaxasr.enhance import stereo
from jaxasr.enhance.stereo import EigenJointGMM, EigenSPLICE, NoiseNormalized, Pairs, PiecewiseLinear
from jaxasr.features import Normalize
from jaxasr.hmm import HMM
from jaxasr.io import Progress
from jaxasr.mixtures import BlockGMM, UncertainGMM
from jaxasr.systems._context import Context, part
from jaxasr.systems._data import clean_frames, stereo_frames
from jaxasr.systems._front_end import without_enhancers
from jaxasr.systems._settings import Family, RunSettings

_QUASI_UTTERANCES, _QUASI_FRAMES = 8, 200
_NOISE_FRAMES = 15


class StereoSettings(Family, prefix="stereo"):
    """Joint-GMM and SPLICE.

    Attributes:
        components: Their Gaussians.
    """

    components: int = 256


def joint_gmm(context: Context, noise_normalized: bool = False) -> PiecewiseLinear:
    """The conditional mean of `recipes.joint_gmm`."""
    return stereo.conditional(_joint(context, noise_normalized=noise_normalized, **sizes(context)))


def splice(context: Context, noise_normalized: bool = False) -> PiecewiseLinear:
    """The mapping of `recipes.splice`."""
    return _splice(context, noise_normalized=noise_normalized, **sizes(context))


def less_the_noise(context: Context, mapping: Any) -> NoiseNormalized:
    """`enhance.stereo.NoiseNormalized`, around a mapping that is trained on frames less their utterance's noise."""
    return NoiseNormalized(mapping(context, noise_normalized=True), _NOISE_FRAMES)


def eigen_joint(context: Context, count: int, prior: float) -> EigenJointGMM:
    """`enhance.stereo.EigenJointGMM`, with that count of principal components of the environments' noisy means."""
    return EigenJointGMM(joint_gmm(context), _space(_means(context, **sizes(context)), count), prior=prior)


def adaptive_eigen_joint(context: Context, count: int, prior: float) -> EigenJointGMM:
    """`enhance.stereo.EigenJointGMM`, after `enhance.stereo.adaptive_training`."""
    return EigenJointGMM(*_adaptive(context, count=count, **sizes(context)), prior=prior)


def eigen_splice(context: Context, count: int) -> EigenSPLICE:
    """`enhance.stereo.EigenSPLICE`, with that count of principal components of the environments' biases."""
    normalized, cepstra = context.after(context.front_end, Normalize()), without_enhancers(context.front_end)[-1]
    biases, speech = _biases(normalized, **sizes(context))
    return EigenSPLICE(splice(normalized), _space(biases, count), speech, cepstra, Normalize())  # type: ignore[arg-type]


def uncertainty(context: Context, scale: float) -> HMM:
    """`mixtures.UncertainGMM`, which adds that scale times the mapping's variance to each Gaussian's."""
    return HMM(UncertainGMM.like(context.hmm.emissions, scale), context.hmm.self_loops)  # type: ignore[arg-type]


def sizes(context: Context) -> dict[str, int]:
    return {"components": context.of(StereoSettings).components, "copies": context.of(RunSettings).copies}


@part("joint GMM")
def _joint(context: Context, *, noise_normalized: bool, components: int, copies: int) -> BlockGMM:
    with Progress(context.progress).over([components], "stereo training: joint GMM"):
        return recipes.joint_gmm(
            _environments(context, copies, noise_normalized), components=components, seed=context.task.seed
        )


@part("SPLICE")
def _splice(context: Context, *, noise_normalized: bool, components: int, copies: int) -> PiecewiseLinear:
    with Progress(context.progress).over([components], "stereo training: SPLICE"):
        return recipes.splice(
            _environments(context, copies, noise_normalized), components=components, seed=context.task.seed
        )


@part("means")
def _means(context: Context, **settings: int) -> Array:
    joint = _joint(context, noise_normalized=False, **settings)
    return jnp.stack([stereo.environment_means(joint, pairs) for pairs in _environments(context, settings["copies"])])


@part("adaptive joint GMM")
def _adaptive(context: Context, *, count: int, **settings: int) -> tuple[PiecewiseLinear, stereo.EigenSpace]:
    joint, data = _joint(context, noise_normalized=False, **settings), _environments(context, settings["copies"])
    joint, space = stereo.adaptive_training(joint, data, min(count, len(data) - 1))
    return stereo.conditional(joint), space


@part("biases")
def _biases(context: Context, **settings: int) -> tuple[Array, Frames]:
    """Also the clean log-mel utterances for quasi-parallel data. They are whole, since their mean is subtracted."""
    common, data = _splice(context, noise_normalized=False, **settings), _environments(context, settings["copies"])
    frames = clean_frames(context.after(without_enhancers(context.front_end)[:-2]))
    frames.sort(key=lambda one: abs(_QUASI_FRAMES - int(one.length)))
    speech = stack([dataclasses.replace(one, energy=None) for one in frames[:_QUASI_UTTERANCES]])
    return jnp.stack([stereo.environment_biases(common, pairs) for pairs in data]), speech


def _environments(context: Context, copies: int, noise_normalized: bool = False) -> list[Pairs]:
    """The training environments, and last clean speech with twice an environment's share."""
    *noisy, (targets, clean) = stereo_frames(context, copies).values()
    every = max(len(noisy) // (2 * copies), 1)

    def shifted(frames: Frames, observed: Frames) -> Frames:
        if not noise_normalized:
            return frames
        rows = observed.unpadded()
        return frames.replace(values=frames.values - rows[np.arange(-_NOISE_FRAMES, _NOISE_FRAMES) % len(rows)].mean(0))

    sides = [*noisy, (targets[::every], clean[::every])]
    return [stereo.pairs(list(map(shifted, x, y)), list(map(shifted, y, y))) for x, y in sides]


def _space(rows: Array, count: int) -> stereo.EigenSpace:
    return stereo.eigen_space(rows, min(count, len(rows) - 1))
