"""Fujimoto and Nakamura's experiments on set N, and ours beyond them.

    python experiments/particle_filter.py [--out DIR] [--preset P] [STUDY ...]

Prints Markdown tables, and writes figures to DIR. Settings are chosen on the development sets `clean` and N.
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
from studies import markdown, run_studies

from jaxasr import Recognizer, benchmark, chain, data, enhance, hmm, waveform
from jaxasr.benchmark import Stage, System, Workbench
from jaxasr.enhance import particles
from jaxasr.enhance.particles import Cloud, Motion, ParticleFilter

ENHANCER = 4  # Its place in a front end: after framing, spectrum, mel and log.
SNRS = (20, 15, 10, 5, 0)


def variant(name: str, of: str, change: Callable[[Workbench, Any], Any]) -> System:
    """A named system at its first settings, with its enhancer changed."""
    (stage,) = benchmark.system(of).stages
    return System(
        name, stages=[Stage(stage.at, lambda bench: change(bench, stage.build(bench, **stage.first_settings)))]
    )


def with_fields(name: str, **fields: Any) -> System:
    return variant(name, "pf-polyak", lambda bench, old: dataclasses.replace(old, **fields))


def with_pull(alpha: float, beta: float) -> System:
    def change(bench: Workbench, old: ParticleFilter) -> ParticleFilter:
        return dataclasses.replace(old, motion=Motion(old.motion.variance, alpha, beta))

    return variant(f"alpha={alpha}-beta={beta}", "pf-polyak", change)


def adaptive_polyak(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> enhance.Noise:
    """The paper's open problem: α grows with the share of the cloud's variance that lies between particles."""
    between = cloud.means.var(0).mean() / cloud.noise.variance.mean()
    return particles.polyak(key, cloud, dataclasses.replace(motion, alpha=0.4 * between))


def tables(task: data.Task, preset: str, out: Path) -> None:
    """The paper's tables 1 and 2."""
    grid = [with_pull(alpha, beta) for alpha in (0.05, 0.1) for beta in (1, 2)]
    results = benchmark.run(task, ["baseline", "wiener", "vts", "pf", "pf-polyak", *grid], sets="N", preset=preset)
    for other in "pf", "vts", "wiener":
        print(f"pf-polyak saves {results.error_reduction('pf-polyak', other, 'N')}% of {other}'s errors.")
    for noise in task.sets["N"]:
        rows = {
            system: [f"{results.accuracy(system, 'N', noise=noise, snr=snr).value:.1f}" for snr in (*SNRS, None)]
            for system in results.systems
        }
        print(markdown([noise, *(f"{snr} dB" for snr in SNRS), "Mean"], rows))


def ablation(task: data.Task, preset: str, out: Path) -> None:
    """From the published filter to pf-plus, a change at a time."""
    scatter = {"scatter": 1, "variance_floor": 0.3}
    posterior = {**scatter, "proposal": particles.posterior_draw, "particles": 16, "move": particles.no_move}

    def framewise(bench: Workbench, old: enhance.Tracked) -> enhance.Tracked:
        return enhance.Tracked(old.tracker, enhance.FramewiseMMSE(bench.speech_model()))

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
    print(markdown(["System", "Set N", "Errors saved against vts (%)"], rows))


def tracks(task: data.Task, preset: str, out: Path) -> None:
    """The paper's figure 4: the first band's noise at 0 dB, in each noise's first utterance of five words."""
    front_ends: dict[str, Any] = {
        name: benchmark.train(task, name, preset=preset).front_end for name in ("pf", "pf-polyak", "pf-plus")
    }
    log_mel, key = front_ends["pf"][:ENHANCER], jax.random.key(0)
    figure = Figure(figsize=(8, 5), layout="constrained")
    for panel, noise in zip(figure.subplots(len(task.sets["N"])), task.sets["N"], strict=True):
        noisy = next(each for each in task.utterances("test", data.Condition("N", noise, 0)) if len(each.words) == 5)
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
    """For each seed of the filter: the accuracy on set N at 5 dB, and the speed as a multiple of real time."""
    noisy = [each for noise in task.sets["N"] for each in task.utterances("test", data.Condition("N", noise, 5))]
    audio, figures = [each.audio for each in noisy], []
    for seed in seeds:
        start = time.perf_counter()
        paths = data.map_frames(recognizer, audio, jax.random.split(jax.random.key(seed), len(audio)))
        speed = sum(each.seconds for each in noisy) / (time.perf_counter() - start)
        guesses = [[span.word for span in hmm.word_spans(path, task.vocabulary)] for path in paths]
        counts = [benchmark.count_errors(each.words, words) for each, words in zip(noisy, guesses, strict=True)]
        figures.append((benchmark.Errors(*np.sum(counts, axis=0)).accuracy, speed))
    return figures


def edited(recognizer: Recognizer, **fields: Any) -> Recognizer:
    front_end: Any = recognizer.front_end
    enhancer = dataclasses.replace(front_end[ENHANCER], **fields)
    return dataclasses.replace(recognizer, front_end=chain(front_end[:ENHANCER], enhancer, front_end[ENHANCER + 1 :]))


def sizes(task: data.Task, preset: str, out: Path) -> None:
    """pf-polyak against the number of particles, and without pruning. The second seed's time has no compilation."""
    recognizer, rows = benchmark.train(task, "pf-polyak", preset=preset), {}
    for count in 5, 15, 50:
        accuracies, speeds = zip(*at_5_db(task, edited(recognizer, particles=count), (0, 1)), strict=True)
        rows[f"{count}"] = [f"{accuracies[0]:.1f}", f"{accuracies[1]:.1f}", f"{speeds[1]:.0f} ×"]
    rows["50, unpruned"] = [f"{at_5_db(task, edited(recognizer, prune=None))[0][0]:.1f}", "", ""]
    print(markdown(["Particles", "N at 5 dB, seed 0", "Seed 1", "Real time, with decoding"], rows))


def seeds(task: data.Task, preset: str, out: Path) -> None:
    """The spread over five seeds of the filter, on the same audio."""
    rows = {}
    for name in "pf-polyak", "pf-plus":
        accuracies = np.array(at_5_db(task, benchmark.train(task, name, preset=preset), range(5)))[:, 0]
        rows[name] = [
            f"{each:.1f}" for each in (accuracies.mean(), accuracies.std(ddof=1), *np.sort(accuracies)[[0, -1]])
        ]
    print(markdown(["N at 5 dB", "Mean", "Standard deviation", "Least", "Most"], rows))


if __name__ == "__main__":
    run_studies(__doc__, [tables, ablation, tracks, sizes, seeds], sets=["N"])
