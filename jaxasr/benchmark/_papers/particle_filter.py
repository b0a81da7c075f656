"""Fujimoto and Nakamura: noise tracking by a particle filter with Polyak averaging."""

import equinox as eqx
import jax

from jaxasr.benchmark._claims import Claim
from jaxasr.benchmark._figures import Picture
from jaxasr.benchmark._paper import Departure, Paper, Table
from jaxasr.benchmark._papers import aurora
from jaxasr.benchmark._results import Results
from jaxasr.core._frames import waveform
from jaxasr.data import Task, map_frames
from jaxasr.enhance.particles import ParticleFilter
from jaxasr.systems import up_to_log_mel

_GRID = "pf-polyak+alpha=0.05+beta=1", "pf-polyak+alpha=0.05+beta=2", "pf-polyak+alpha=0.1+beta=1"
_ROWS = "baseline", "wiener", "vts", "pf", *_GRID, "pf-polyak"
_FACTORY = [
    (93.61, 81.12, 54.81, 29.47, 18.73),
    (92.88, 86.86, 76.73, 53.18, 23.15),
    (96.41, 88.92, 74.27, 50.94, 24.72),
    (96.13, 90.02, 75.87, 54.50, 28.92),
    (96.90, 91.71, 81.39, 61.96, 35.92),
    (96.84, 91.93, 81.98, 62.73, 36.75),
    (96.84, 91.74, 82.41, 62.88, 38.16),
    (96.78, 91.93, 82.04, 63.28, 37.95),
]
_ROAD_WORKS = [
    (96.68, 89.93, 70.28, 38.81, 22.29),
    (96.90, 94.81, 89.81, 76.02, 48.48),
    (99.20, 97.61, 91.77, 71.57, 43.60),
    (98.34, 95.61, 89.84, 75.28, 49.43),
    (99.20, 97.79, 92.54, 78.14, 53.42),
    (99.23, 97.79, 93.18, 78.48, 54.28),
    (99.05, 98.10, 93.77, 80.38, 55.97),
    (99.39, 98.16, 93.86, 80.35, 57.08),
]
_WORDS = 5


def _tracked_noise(task: Task, results: Results) -> tuple[str, Picture]:
    """The utterances are chosen by rule, not by outcome."""
    filters = (name for name in ("pf", "pf-polyak") if name in results.systems)
    front_ends = {name: up_to_log_mel(results.recognizers[name].front_end) for name in filters}
    conditions = [condition for condition in results.conditions if condition.snr == 0][:2]
    figure = Picture(figsize=(8, 0.6 + 2.2 * len(conditions)), layout="constrained")
    for panel, condition in zip(figure.subplots(len(conditions), squeeze=False)[:, 0], conditions, strict=True):
        noisy = min(task.utterances("test", condition), key=lambda utterance: abs(len(utterance.words) - _WORDS))
        log_mel = next(iter(front_ends.values()))[:-1]
        mixture, noise = map_frames(log_mel, [noisy.audio, waveform(noisy.noise, task.rate)])  # type: ignore[arg-type]
        panel.plot(mixture.unpadded()[:, 0], color="0.85", label="noisy speech")
        panel.plot(noise.unpadded()[:, 0], color="0.3", linewidth=0.8, label="true noise")
        for name, front_end in front_ends.items():
            diagnostics = eqx.filter_jit(ParticleFilter.track)(front_end[-1], mixture, jax.random.key(0))[1]  # type: ignore[arg-type]
            panel.plot(diagnostics.noise.mean[: mixture.length, 0], label=name)
        panel.set(title=f"{condition.noise} at 0 dB", xlabel="Frame", ylabel="Log power, band 1")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return "Figure 4: the noise that each filter tracks in the first mel band", figure


PAPER = Paper(
    citation="Fujimoto and Nakamura, “A Non-stationary Noise Suppression Method Based on Particle Filtering and Polyak "
    "Averaging”",
    task="digits",
    claims=[
        Claim("P1", "pf-polyak", "pf", ("N",), 19.1),
        Claim("P2", "pf-polyak", "vts", ("N",), 23.7),
        Claim("P3", "pf", "vts", ("N",), 5.7),
    ],
    stated={
        # The spectrum is not stated, but eq. 1 adds speech and noise, which holds for powers.
        **aurora.recogniser(16, 20, power=True, energy=False, mean_subtraction=True),
        "speech model": {"speech.components": 512},
        **aurora.PENALTY,
        "first noise estimate": {"noise_frames": 10, "variance_floor": 0.01},
        "tracking": {"variance": 0.01, "alpha": 0.1, "beta": 2.0, "window": 5, "particles": 50, "prune": None},
        "Wiener filter": {"least_snr": 0.0794},
    },
    departures=[
        aurora.fewer_states(16),
        aurora.FEWER_GAUSSIANS,
        aurora.SILENCE,
        Departure(
            "In eq. 23–26, each particle evaluates the 8 likeliest speech components, and the others are evaluated "
            "once for all the particles. The whole sum takes more than ten times as long.",
            {"prune": 8},
        ),
        Departure("The row of ETSI's advanced front end is 'wiener', which has only that standard's noise reduction."),
    ],
    tables=[
        Table("Table 1: factory noise", ("N",), aurora.SNRS, dict(zip(_ROWS, _FACTORY, strict=True)), "sea_waves"),
        Table("Table 2: road works", ("N",), aurora.SNRS, dict(zip(_ROWS, _ROAD_WORKS, strict=True)), "construction"),
    ],
    untuned=_GRID,
    figure=_tracked_noise,
)
