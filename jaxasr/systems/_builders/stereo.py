"""Mappings from noisy cepstra to clean ones, which are learned from stereo data."""

import dataclasses
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr import recipes
from jaxasr.core._batches.padding import stack
from jaxasr.core._frames import Frames
from jaxasr.core._transform import chain
from jaxasr.enhance import stereo
from jaxasr.enhance.stereo import EigenJointGMM, EigenSPLICE, NoiseNormalized, Pairs, PiecewiseLinear
from jaxasr.features import Cepstra, Normalize
from jaxasr.hmm import HMM
from jaxasr.io import Progress
from jaxasr.mixtures import BlockGMM, UncertainGMM
from jaxasr.systems._context import Context, part
from jaxasr.systems._data import clean_frames, stereo_frames
from jaxasr.systems._front_end import FeatureSettings, up_to_log_mel, without_enhancers
from jaxasr.systems._settings import Family, RunSettings

_QUASI_UTTERANCES, _QUASI_FRAMES = 8, 200
_NOISE_FRAMES = 15


class StereoSettings(Family, prefix="stereo"):
    """Joint-GMM and SPLICE.

    Attributes:
        components: Their Gaussians.
        clean: Train on clean speech too, as one more environment.
        prior: In an environment's model, the weight of the common one, as a number of frames in each Gaussian.
    """

    components: int = 256
    clean: bool = True
    prior: float = 10.0


def joint_gmm(context: Context, noise_normalized: bool = False) -> PiecewiseLinear:
    """The conditional mean of `recipes.joint_gmm`."""
    return stereo.conditional(_joint(context, noise_normalized=noise_normalized, **sizes(context)))


def splice(context: Context, noise_normalized: bool = False) -> PiecewiseLinear:
    """The mapping of `recipes.splice`."""
    return _splice(context, noise_normalized=noise_normalized, **sizes(context))


def less_the_noise(context: Context, mapping: Any) -> NoiseNormalized:
    """`enhance.stereo.NoiseNormalized`, around a mapping that is trained on frames less their utterance's noise."""
    return NoiseNormalized(mapping(context, noise_normalized=True), _NOISE_FRAMES)


def eigen_joint(context: Context, count: int, prior: float, iterations: int = 5) -> EigenJointGMM:
    """`enhance.stereo.EigenJointGMM`, with that count of principal components of the environments' noisy means."""
    means = _means(context, prior=context.of(StereoSettings).prior, **sizes(context))
    return EigenJointGMM(joint_gmm(context), _space(means, count), iterations, prior)


def adaptive_eigen_joint(context: Context, count: int, prior: float) -> EigenJointGMM:
    """`enhance.stereo.EigenJointGMM`, after `enhance.stereo.adaptive_training`."""
    trained = _adaptive(context, count=count, prior=context.of(StereoSettings).prior, **sizes(context))
    return EigenJointGMM(*trained, prior=prior)


def eigen_splice(context: Context, count: int, prior: float = 1.0) -> EigenSPLICE:
    """`enhance.stereo.EigenSPLICE`, with that count of principal components of the environments' biases."""
    features, cepstra = context.of(FeatureSettings), cast(Cepstra, without_enhancers(context.front_end)[-1])
    view = Normalize() if features.mean_subtraction else chain()
    viewed = context.after(context.front_end, view)
    biases, speech = _biases(viewed, prior=context.of(StereoSettings).prior, **sizes(context))
    if not features.power:  # It is the powers of speech and noise that add.
        speech, cepstra = speech.replace(values=2 * speech.values), jax.tree.map(lambda basis: basis / 2, cepstra)
    return EigenSPLICE(splice(viewed), _space(biases, count), speech, cepstra, view, prior=prior)


def uncertainty(context: Context, scale: float) -> HMM:
    """`mixtures.UncertainGMM`, which adds that scale times the mapping's variance to each Gaussian's."""
    return HMM(UncertainGMM.like(context.hmm.emissions, scale), context.hmm.self_loops)  # type: ignore[arg-type]


def sizes(context: Context) -> dict[str, Any]:
    settings = context.of(StereoSettings)
    return {"components": settings.components, "copies": context.of(RunSettings).copies, "clean": settings.clean}


@part("joint GMM")
def _joint(context: Context, *, components: int, **data: Any) -> BlockGMM:
    with Progress(context.progress).over([components], "stereo training: joint GMM"):
        return recipes.joint_gmm(_environments(context, **data), components=components, seed=context.task.seed)


@part("SPLICE")
def _splice(context: Context, *, components: int, **data: Any) -> PiecewiseLinear:
    with Progress(context.progress).over([components], "stereo training: SPLICE"):
        return recipes.splice(_environments(context, **data), components=components, seed=context.task.seed)


@part("means")
def _means(context: Context, *, components: int, prior: float, **data: Any) -> Array:
    joint = _joint(context, noise_normalized=False, components=components, **data)
    return jnp.stack([stereo.environment_means(joint, pairs, prior=prior) for pairs in _environments(context, **data)])


@part("adaptive joint GMM")
def _adaptive(
    context: Context, *, count: int, components: int, prior: float, **data: Any
) -> tuple[PiecewiseLinear, stereo.EigenSpace]:
    joint = _joint(context, noise_normalized=False, components=components, **data)
    environments = _environments(context, **data)
    joint, space = stereo.adaptive_training(joint, environments, min(count, len(environments) - 1), prior=prior)
    return stereo.conditional(joint), space


@part("biases")
def _biases(context: Context, *, components: int, prior: float, **data: Any) -> tuple[Array, Frames]:
    """Also the clean log-mel utterances for quasi-parallel data. They are whole, since their mean may be subtracted."""
    common = _splice(context, noise_normalized=False, components=components, **data)
    frames = clean_frames(context.after(up_to_log_mel(context.plain.front_end)))
    frames.sort(key=lambda one: abs(_QUASI_FRAMES - int(one.length)))
    speech = stack([dataclasses.replace(one, energy=None) for one in frames[:_QUASI_UTTERANCES]])
    biases = [stereo.environment_biases(common, pairs, prior=prior) for pairs in _environments(context, **data)]
    return jnp.stack(biases), speech


def _environments(context: Context, copies: int, clean: bool, noise_normalized: bool = False) -> list[Pairs]:
    """The training environments and last, if it is wanted, clean speech with twice an environment's share."""
    *noisy, (targets, inputs) = stereo_frames(context, copies).values()
    every = max(len(noisy) // (2 * copies), 1)

    def shifted(frames: Frames, observed: Frames) -> Frames:
        if not noise_normalized:
            return frames
        rows = observed.unpadded()
        return frames.replace(values=frames.values - rows[np.arange(-_NOISE_FRAMES, _NOISE_FRAMES) % len(rows)].mean(0))

    sides = noisy + [(targets[::every], inputs[::every])] * clean
    return [stereo.pairs(list(map(shifted, x, y)), list(map(shifted, y, y))) for x, y in sides]


def _space(rows: Array, count: int) -> stereo.EigenSpace:
    return stereo.eigen_space(rows, min(count, len(rows) - 1))
