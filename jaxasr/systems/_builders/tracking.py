"""Enhancers that estimate the noise, and clean the speech with a GMM of it: static, or tracked frame by frame."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jaxasr import enhance, recipes
from jaxasr.core._numerics import as_float
from jaxasr.enhance import BothWays, MarkovMMSE, Tracked, particles
from jaxasr.enhance.particles import Motion, ParticleFilter, ParticleSmoother
from jaxasr.mixtures import DiagonalGMM
from jaxasr.systems._context import Context, part
from jaxasr.systems._data import clean_frames
from jaxasr.systems._settings import Family

_PRUNE = 8
MARKOV_MULTIPLE = 3  # Unlike the framewise estimator, the Markov one gains from more components.


class SpeechSettings(Family, prefix="speech"):
    """The enhancers' GMM of clean speech.

    Attributes:
        components: Its Gaussians. The Markov chain of `kalman`, `pf-plus` and `vts-markov` has three times as many.
    """

    components: int = 256


def speech_model(context: Context, components: int | None = None) -> DiagonalGMM:
    """A GMM of the clean training speech at a stage's place in the front end. A saved model can hold it.

    Args:
        context: The stage's context.
        components: The number of Gaussians, by default the preset's `speech.components`.
    """
    return _speech_model(
        context, components=context.of(SpeechSettings).components if components is None else components
    )


def speech_transitions(context: Context, components: int | None = None) -> Array:
    """The probabilities with which the Gaussians of `speech_model` follow each other, of shape (before, after).

    Args:
        context: The stage's context.
        components: The number of Gaussians, by default the preset's `speech.components`.
    """
    components = context.of(SpeechSettings).components if components is None else components
    stored = _transitions(context, components=components)
    return _completed(speech_model(context, components), **stored) if isinstance(stored, dict) else stored


def vts(context: Context, **settings: Any) -> enhance.VTS:
    """`enhance.VTS`, with a GMM of clean speech."""
    return enhance.VTS(speech_model(context), **settings)


def published_filter(context: Context, variance: float, **settings: Any) -> ParticleFilter:
    """`enhance.particles.ParticleFilter`, with a GMM of clean speech. Its variance is the paper's Σw."""
    motion = Motion(variance, **{name: settings.pop(name) for name in ("alpha", "beta", "window") if name in settings})
    return ParticleFilter(speech_model(context), motion, **{"noise_frames": 20, "prune": _PRUNE, **settings})


def improved_filter(context: Context, level_variance: float) -> Tracked:
    """A `ParticleSmoother` of 16 particles in both directions, and then `enhance.MarkovMMSE`."""
    improved = ParticleFilter(
        speech_model(context),
        Motion(0.002, level_variance=level_variance),
        particles=16,
        dynamics=particles.wandering_level,
        proposal=particles.posterior_draw,
        resampler=particles.systematic,
        move=particles.no_move,
        noise_frames=20,
        variance_floor=0.3,
        scatter=1,
        prune=_PRUNE,
    )
    return Tracked(BothWays(ParticleSmoother(improved)), _markov_mmse(context))


def kalman(context: Context, walk_variance: float) -> Tracked:
    """`enhance.KalmanSmoother` in both directions, and then `enhance.MarkovMMSE`."""
    return Tracked(BothWays(enhance.KalmanSmoother(speech_model(context), walk_variance)), _markov_mmse(context))


def static_markov(context: Context) -> Tracked:
    """`enhance.FirstFrames`, and then `enhance.MarkovMMSE`."""
    return Tracked(enhance.FirstFrames(), _markov_mmse(context))


def true_noise(context: Context, variance: float) -> enhance.TrueNoise:
    """`enhance.FramewiseMMSE`, which is given the true noise."""
    return enhance.TrueNoise(context.front_end, enhance.FramewiseMMSE(speech_model(context)), variance)


def _markov_mmse(context: Context) -> MarkovMMSE:
    size = MARKOV_MULTIPLE * context.of(SpeechSettings).components
    return MarkovMMSE(speech_model(context, size), speech_transitions(context, size))


def _completed(speech: DiagonalGMM, columns: np.ndarray, probabilities: np.ndarray) -> Array:
    """The packaged model holds only each row's likeliest transitions. The others share the rest by their weights."""
    rows, kept = np.tile(np.exp(speech.log_weights), (len(columns), 1)), np.asarray(probabilities, np.float32)
    np.put_along_axis(rows, columns, 0, 1)
    rows *= np.maximum(1 - kept.sum(1, keepdims=True), 1e-4) / rows.sum(1, keepdims=True)
    np.put_along_axis(rows, columns, kept, 1)
    return as_float(rows / rows.sum(1, keepdims=True))


@part("speech model", of_clean_speech=True)
def _speech_model(context: Context, *, components: int) -> DiagonalGMM:
    return recipes.speech_model(
        clean_frames(context), components=components, seed=context.task.seed, **context.reporting
    )


@part("transitions", of_clean_speech=True)
def _transitions(context: Context, *, components: int) -> Array:
    return enhance.component_transitions(speech_model(context, components), clean_frames(context))
