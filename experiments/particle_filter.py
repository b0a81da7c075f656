"""Repeat and extend Fujimoto and Nakamura's experiments on noise tracking, on set N of the digits task.

    python experiments/particle_filter.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy, and writes figures to DIR.
Settings are tuned on the development sets `clean` and N.
"""

import dataclasses
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from matplotlib.figure import Figure
from studies import markdown, reduction, run_studies

from jaxasr import Recognizer, benchmark, chain, data, enhance, hmm, scoring, systems, waveform
from jaxasr.enhance import particles
from jaxasr.enhance.particles import Cloud, Motion, ParticleFilter
from jaxasr.systems import Context, Stage, System

ENHANCER = 4  # The enhancer's index in the front end. It follows the framing, spectrum, mel filters and logarithm.
SNRS = (20, 15, 10, 5, 0)


def variant(name: str, of: str, change: Callable[[Context, Any], Any]) -> System:
    """The system `of` at its first settings, with `change(context, enhancer)` in place of its enhancer."""
    (stage,) = systems.system(of).stages
    return System(
        name, stages=[Stage(stage.at, lambda context: change(context, stage.build(context, **stage.first_settings)))]
    )


def with_fields(name: str, **fields: Any) -> System:
    """The system `pf-polyak`, with these fields of its particle filter replaced."""
    return variant(name, "pf-polyak", lambda context, enhancer: dataclasses.replace(enhancer, **fields))


def with_polyak_weights(alpha: float, beta: float) -> System:
    """The system `pf-polyak`, with this α and β in the paper's equations 27–29."""

    def change(context: Context, enhancer: ParticleFilter) -> ParticleFilter:
        return dataclasses.replace(enhancer, motion=Motion(enhancer.motion.variance, alpha, beta))

    return variant(f"alpha={alpha}-beta={beta}", "pf-polyak", change)


def adaptive_polyak(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> enhance.Noise:
    """Adapt α, which the paper leaves open, to the share of the noise variance that lies between the particles."""
    between = cloud.means.var(0).mean() / cloud.noise.variance.mean()
    return particles.polyak(key, cloud, dataclasses.replace(motion, alpha=0.4 * between))


def tables(task: data.Task, preset: str, out: Path) -> None:
    """Repeat the paper's tables 1 and 2."""
    grid = [with_polyak_weights(alpha, beta) for alpha in (0.05, 0.1) for beta in (1, 2)]
    results = benchmark.run(task, ["baseline", "wiener", "vts", "pf", "pf-polyak", *grid], sets="N", preset=preset)
    for other in "pf", "vts", "wiener":
        print(reduction(results, "pf-polyak", other, ["N"]))
    for noise in task.sets["N"]:
        rows = {
            system: [f"{results.accuracy(system, 'N', noise=noise, snr=snr).value:.1f}" for snr in (*SNRS, None)]
            for system in results.systems
        }
        print(markdown([noise, *(f"{snr} dB" for snr in SNRS), "Mean"], rows))


def ablation(task: data.Task, preset: str, out: Path) -> None:
    """Evaluate the changes that lead from the published filter to `pf-plus`, one at a time."""
    scatter = {"scatter": 1, "variance_floor": 0.3}
    posterior = {**scatter, "proposal": particles.posterior_draw, "particles": 16, "move": particles.no_move}

    def framewise(context: Context, enhancer: enhance.Tracked) -> enhance.Tracked:
        return enhance.Tracked(enhancer.tracker, enhance.FramewiseMMSE(systems.speech_model(context)))

    steps = [
        with_fields("scatter", **scatter),
        with_fields("posterior", **posterior),
        with_fields("adaptive-alpha", **posterior, dynamics=adaptive_polyak),
        variant("pf-plus-framewise", "pf-plus", framewise),
    ]
    results = benchmark.run(
        task, ["vts", "pf-polyak", *steps, "vts-markov", "pf-plus", "vts-oracle"], sets="N", preset=preset
    )
    rows = {name: [results.accuracy(name, "N"), results.error_reduction(name, "vts", "N")] for name in results.systems}
    print(markdown(["System", "Word accuracy on N (%)", "Relative WER reduction against vts (%)"], rows))


def tracks(task: data.Task, preset: str, out: Path) -> None:
    """Repeat the paper's figure 4: the tracked noise in band 1 at 0 dB, for each noise's first five-word utterance."""
    front_ends: dict[str, Any] = {
        name: benchmark.train(task, name, preset=preset).front_end for name in ("pf", "pf-polyak", "pf-plus")
    }
    log_mel, key = front_ends["pf"][:ENHANCER], jax.random.key(0)
    figure = Figure(figsize=(8, 5), layout="constrained")
    for panel, noise in zip(figure.subplots(len(task.sets["N"])), task.sets["N"], strict=True):
        utterances = task.utterances("test", data.Condition("N", noise, 0))
        noisy = next(utterance for utterance in utterances if len(utterance.words) == 5)
        mixture, alone = data.map_frames(log_mel, [noisy.audio, waveform(noisy.noise, task.rate)])
        panel.plot(mixture.unpadded()[:, 0], color="0.85", label="noisy speech")
        panel.plot(alone.unpadded()[:, 0], color="0.3", linewidth=0.8, label="true noise")
        for name, front_end in front_ends.items():
            panel.plot(_tracked(front_end[ENHANCER], mixture, key)[: mixture.length, 0], label=name)
        panel.set(title=f"{noise} at 0 dB", xlabel="Frame", ylabel="Log power, band 1")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(out / "tracked-noise.png", dpi=100)


@eqx.filter_jit
def _tracked(enhancer: Any, frames: Any, key: PRNGKeyArray) -> Any:
    if isinstance(enhancer, ParticleFilter):
        return enhancer.track(frames, key)[1].noise.mean
    return enhancer.tracker(frames, key).mean


def at_5_db(task: data.Task, recognizer: Recognizer, seeds: Iterable[int] = (0,)) -> list[tuple[float, float]]:
    """For each seed of the filter, return the word accuracy on set N at 5 dB and the speed relative to real time."""
    conditions = [data.Condition("N", noise, 5) for noise in task.sets["N"]]
    noisy = [utterance for condition in conditions for utterance in task.utterances("test", condition)]
    audio, figures = [utterance.audio for utterance in noisy], []
    references = [utterance.words for utterance in noisy]
    for seed in seeds:
        start = time.perf_counter()
        paths = data.map_frames(recognizer, audio, jax.random.split(jax.random.key(seed), len(audio)))
        speed = sum(utterance.seconds for utterance in noisy) / (time.perf_counter() - start)
        hypotheses = [[span.word for span in hmm.word_spans(path, task.vocabulary)] for path in paths]
        counts = [scoring.count_errors(*pair) for pair in zip(references, hypotheses, strict=True)]
        figures.append((scoring.Errors(*np.sum(counts, axis=0)).accuracy, speed))
    return figures


def edited(recognizer: Recognizer, **fields: Any) -> Recognizer:
    """A copy of the recogniser, with these fields of its enhancer replaced."""
    front_end: Any = recognizer.front_end
    enhancer = dataclasses.replace(front_end[ENHANCER], **fields)
    return dataclasses.replace(recognizer, front_end=chain(front_end[:ENHANCER], enhancer, front_end[ENHANCER + 1 :]))


def sizes(task: data.Task, preset: str, out: Path) -> None:
    """Vary the particle count and the pruning of `pf-polyak`. The second seed is timed, to leave out compilation."""
    recognizer, rows = benchmark.train(task, "pf-polyak", preset=preset), {}
    for count in 5, 15, 50:
        accuracies, speeds = zip(*at_5_db(task, edited(recognizer, particles=count), (0, 1)), strict=True)
        rows[f"{count}"] = [f"{accuracies[0]:.1f}", f"{accuracies[1]:.1f}", f"{speeds[1]:.0f} ×"]
    rows["50, unpruned"] = [f"{at_5_db(task, edited(recognizer, prune=None))[0][0]:.1f}", "", ""]
    print(
        markdown(
            ["Particles", "Word accuracy on N at 5 dB, seed 0", "Seed 1", "Speed over real time, with decoding"], rows
        )
    )


def seeds(task: data.Task, preset: str, out: Path) -> None:
    """Measure how word accuracy varies over five random seeds of the filter, on the same audio."""
    rows = {}
    for name in "pf-polyak", "pf-plus":
        accuracies = np.array(at_5_db(task, benchmark.train(task, name, preset=preset), range(5)))[:, 0]
        rows[name] = [
            f"{value:.1f}" for value in (accuracies.mean(), accuracies.std(ddof=1), *np.sort(accuracies)[[0, -1]])
        ]
    print(markdown(["Word accuracy on N at 5 dB", "Mean", "Standard deviation", "Minimum", "Maximum"], rows))


if __name__ == "__main__":
    run_studies(__doc__, [tables, ablation, tracks, sizes, seeds], sets=["N"])
