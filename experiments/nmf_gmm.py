"""Repeat and extend the experiments of the paper on NMF with GMM-clustered bases, on the digits task.

    python experiments/nmf_gmm.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy, and writes figures to DIR.
Settings are tuned on the development set.
"""

import dataclasses
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
from matplotlib.figure import Figure
from studies import comparison, markdown, reduction, run_studies

from jaxasr import Frames, benchmark, data, systems, waveform
from jaxasr.enhance import nmf
from jaxasr.systems import Stage, System

SETS, SNRS = ("A", "B"), (20, 15, 10, 5, 0)
ENHANCER = 3  # The enhancer's index in the front end. It follows the framing, the spectrum and the mel filters.
SUBSET_UTTERANCES = 40
"""The number of development and of test utterances, evenly spread, on which all the paper's systems are compared."""


def direct(name: str) -> System:
    """The named NMF system, with the paper's direct reconstruction of the speech in place of the mask."""
    (stage,) = systems.system(name).stages
    return System(f"{name}-direct", stages=[Stage(stage.at, stage.build, {"reconstruction": ["direct"]})])


def main_systems(task: data.Task, preset: str, out: Path) -> None:
    """Evaluate the main NMF systems on the full test sets."""
    results = benchmark.run(
        task, ["baseline", "nmf-large", "nmf-gmm", "nmf-ends", "nmf-plus"], sets=["clean", *SETS], preset=preset
    )
    print(comparison(results, "baseline", ["B"]))
    for name, other in ("nmf-gmm", "nmf-large"), ("nmf-ends", "nmf-gmm"), ("nmf-plus", "nmf-gmm"):
        print(reduction(results, name, other, ["B"]))


def tables(task: data.Task, preset: str, out: Path) -> None:
    """Repeat the paper's tables 3 and 4 on a subset of the utterances, and compare direct reconstruction with masks."""
    names = [name for name in systems.SYSTEMS if name.startswith("nmf") and name not in ("nmf-ends", "nmf-plus")]
    compared: list[str | System] = ["baseline", *names, direct("nmf-large"), direct("nmf-gmm")]
    results = benchmark.run(task.limited(SUBSET_UTTERANCES), compared, sets=SETS, preset=preset)
    print(comparison(results, "nmf-large", ["B"]))
    print(reduction(results, "nmf-gmm-direct", "nmf-large-direct", ["B"]), end="\n\n")
    for test_set in SETS:
        rows = {
            name: [f"{results.accuracy(name, test_set, snr=snr).value:.1f}" for snr in SNRS] for name in results.systems
        }
        print(markdown([f"Set {test_set}", *(f"{snr} dB" for snr in SNRS)], rows))


def _two_pass(task: data.Task, preset: str) -> tuple[Any, nmf.Selecting]:
    """Train `nmf-hard`, and return its front end up to the mel powers, and its two-pass enhancer."""
    front_end: Any = benchmark.train(task.limited(SUBSET_UTTERANCES), "nmf-hard", preset=preset).front_end
    return front_end[:ENHANCER], front_end[ENHANCER]


def classes(task: data.Task, preset: str, out: Path) -> None:
    """Measure how often a noisy frame of set B is assigned to the same GMM class as its clean counterpart."""
    mel, selecting = _two_pass(task, preset)
    classifier: Any = selecting.classify
    rows: dict[str, list[str]] = {"noisy speech": [], "after the first pass": []}
    for snr in SNRS:
        conditions = [data.Condition("B", noise, snr) for noise in task.sets["B"]]
        utterances = [utterance for condition in conditions for utterance in task.utterances("test", condition)[::4]]
        clean = data.map_frames(mel, [waveform(utterance.clean, task.rate) for utterance in utterances])
        noisy = data.map_frames(mel, [utterance.audio for utterance in utterances])
        reference, *predictions = (
            np.concatenate([posteriors.unpadded().argmax(1) for posteriors in data.map_frames(classify, frames)])
            for classify, frames in ((classifier[1:], clean), (classifier[1:], noisy), (classifier, noisy))
        )
        for row, predicted in zip(rows.values(), predictions, strict=True):
            row.append(f"{100 * np.mean(predicted == reference):.0f}")
    print(markdown(["Frame classification accuracy (%)", *(f"{snr} dB" for snr in SNRS)], rows))


def pictures(task: data.Task, preset: str, out: Path) -> None:
    """Plot the convergence, the bases and the activations for the first five-word utterance of set B at 5 dB."""
    mel, selecting = _two_pass(task, preset)
    enhancer, condition = dataclasses.replace(selecting.nmf, hop=1), data.Condition("B", task.sets["B"][0], 5)
    utterance = next(utterance for utterance in task.utterances("test", condition) if len(utterance.words) == 5)
    frames: Frames = mel(utterance.audio)
    problem, figure = enhancer.problem(frames), Figure(figsize=(10, 3.6), layout="constrained")
    curves, bases, activations = figure.subplots(1, 3, width_ratios=[3, 4, 4])
    factors, best = eqx.filter_jit(nmf.fast)(problem, 400)
    for name, objectives in ("plain", eqx.filter_jit(nmf.plain)(problem, 201)[1]), ("fast", best[:201]):
        curves.semilogy(np.arange(1, 201), objectives[1:] / best.min() - 1, label=name)
    curves.set(xlabel="Updates", ylabel="Objective / minimum − 1", title="Convergence")
    curves.legend(frameon=False)
    used = np.asarray(factors.activations[0])
    order = np.argsort(-used.sum(0).reshape(enhancer.bases.shape[:2]), axis=1)[:, :6]
    shown = np.take_along_axis(np.asarray(enhancer.bases), order[..., None], 1).reshape(
        *order.shape, -1, len(enhancer.windows.scales)
    )
    tiles = np.pad(shown[..., ::-1] ** 0.5, [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    bases.imshow(np.block([[tile.T for tile in row] for row in tiles]), cmap="magma", aspect="auto")
    bases.set(xticks=[], yticks=[], ylabel="GMM class", title="The most active bases")
    activations.imshow(used.T**0.5, cmap="gray_r", aspect="auto", vmax=np.percentile(used, 99.7) ** 0.5)
    activations.set(
        xlabel="Frame", ylabel="Basis", yticks=range(0, used.shape[1], enhancer.bases.shape[1]), title="Activations"
    )
    figure.savefig(out / "nmf.png", dpi=100)


if __name__ == "__main__":
    run_studies(__doc__, [main_systems, tables, classes, pictures])
