"""The systems that track non-stationary noise, and their rival."""

from typing import Any

from jaxasr.benchmark._system import Stage, System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.enhance import (
    BothWays,
    FirstFrames,
    FramewiseMMSE,
    KalmanSmoother,
    MarkovMMSE,
    Tracked,
    TrueNoise,
    Wiener,
    particles,
)
from jaxasr.enhance.particles import Motion, ParticleFilter, ParticleSmoother

_PRUNE = 8
_MARKOV_MULTIPLE = 3  # Unlike the framewise estimator, the Markov one gains from more components.


def published_filter(bench: Workbench, variance: float, **settings: Any) -> ParticleFilter:
    return ParticleFilter(bench.speech_model(), Motion(variance), noise_frames=20, prune=_PRUNE, **settings)


def improved_filter(bench: Workbench, level_variance: float) -> ParticleFilter:
    return ParticleFilter(
        bench.speech_model(),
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


def markov_mmse(bench: Workbench) -> MarkovMMSE:
    size = _MARKOV_MULTIPLE * bench.preset.speech_components
    return MarkovMMSE(bench.speech_model(size), bench.speech_transitions(size))


def _polyak(bench: Workbench, variance: float) -> ParticleFilter:
    return published_filter(bench, variance, dynamics=particles.polyak)


def _plus(bench: Workbench, level_variance: float) -> Tracked:
    return Tracked(BothWays(ParticleSmoother(improved_filter(bench, level_variance))), markov_mmse(bench))


def _kalman(bench: Workbench, walk_variance: float) -> Tracked:
    return Tracked(BothWays(KalmanSmoother(bench.speech_model(), walk_variance)), markov_mmse(bench))


def _oracle(bench: Workbench, variance: float) -> TrueNoise:
    return TrueNoise(bench.front_end, FramewiseMMSE(bench.speech_model()), variance)


ENTRIES = (
    System(
        "pf",
        "particle-filter noise tracking with a random walk, as published but for pruning to 8 components",
        [Stage("log-mel", published_filter, {"variance": (0.001, 0.01)})],
    ),
    System(
        "pf-polyak",
        "particle-filter noise tracking with Polyak averaging and feedback, as published but for the same pruning",
        [Stage("log-mel", _polyak, {"variance": (0.001, 0.01)})],
    ),
    System(
        "pf-plus",
        "particles that follow the noise's level, smoothed from both ends, with a Markov chain of speech",
        [Stage("log-mel", _plus, {"level_variance": (0.015,)})],
    ),
    System(
        "kalman",
        "a moment-matched Kalman smoother of the noise from both ends, with a Markov chain of speech",
        [Stage("log-mel", _kalman, {"walk_variance": (0.006,)})],
    ),
    System(
        "vts-markov",
        "static noise from the first frames, with a Markov chain of speech",
        [Stage("log-mel", lambda bench: Tracked(FirstFrames(), markov_mmse(bench)))],
    ),
    System(
        "vts-oracle",
        "VTS-MMSE with the true noise of each frame",
        [Stage("log-mel", _oracle, {"variance": (0.03, 0.1)})],
    ),
    System(
        "wiener",
        "a two-stage mel-warped Wiener filter in the manner of ETSI ES 202 050; not a conformant implementation",
        [
            Stage(
                "spectrum",
                lambda bench, least_snr: Wiener(bench.task.rate, least_snr=least_snr),
                {"least_snr": (0.7, 0.0794, 1.5)},
            )
        ],
    ),
)
