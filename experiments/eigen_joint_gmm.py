"""Repeat and extend the experiments of the paper on Eigen-Joint-GMM feature enhancement, on the digits task.

    python experiments/eigen_joint_gmm.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy, and writes figures to DIR.
Settings are tuned on the development set.
"""

import dataclasses
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from studies import comparison, markdown, reduction, run_studies

from jaxasr import Frames, benchmark, data, systems
from jaxasr.enhance import stereo
from jaxasr.systems import Context, Stage, System

SETS, SNRS = ("A", "B"), (20, 15, 10, 5, 0)
SWEEP_UTTERANCES = 50


def tables(task: data.Task, preset: str, out: Path) -> None:
    """Repeat the paper's tables 1 and 2."""
    names = ["baseline", "jgmm", "eigen-jgmm", "splice", "eigen-splice"]
    results = benchmark.run(task, names, sets=["clean", *SETS], preset=preset)
    print(comparison(results, "baseline", SETS))
    for name in "jgmm", "splice":
        print(reduction(results, f"eigen-{name}", name, ["B"]))
    for name in names[:3]:
        rows = {
            f"{snr} dB": [f"{results.accuracy(name, 'B', noise=noise, snr=snr).value:.1f}" for noise in task.sets["B"]]
            for snr in SNRS
        }
        print(f"\n{markdown([name, *task.sets['B']], rows)}")


def extensions(task: data.Task, preset: str, out: Path) -> None:
    """Evaluate noise mean normalisation, uncertainty decoding, adaptive training and multi-condition training."""
    names = ["baseline", "jgmm", "nmn-jgmm", "nmn-splice", "jgmm+uncertainty", "eigen-jgmm-plus", "jgmm+multi"]
    results = benchmark.run(task, names, sets=["clean", *SETS], preset=preset)
    print(comparison(results, "baseline", SETS))
    for name in names[2:]:
        print(reduction(results, name, "jgmm", ["B"]))


def eigen_joint(count: int, iterations: int) -> System:
    """The system `eigen-jgmm` with a weak prior, `count` principal components and `iterations` adaptation steps."""
    (stage,) = systems.system("eigen-jgmm").stages

    def build(context: Context) -> stereo.EigenJointGMM:
        return dataclasses.replace(stage.build(context, count=count, prior=1.0), iterations=iterations)

    return System(f"components={count}-iterations={iterations}", stages=[Stage(stage.at, build)])


def sweep(task: data.Task, preset: str, out: Path) -> None:
    """Vary the numbers of principal components and of iterations, with a weak prior, on a subset of set B."""
    variants = [eigen_joint(*sizes) for sizes in ((1, 5), (3, 5), (6, 5), (12, 5), (3, 1), (3, 10))]
    results = benchmark.run(task.limited(SWEEP_UTTERANCES), ["jgmm", *variants], sets="B", preset=preset)
    print(comparison(results, "jgmm", ["B"]))


def _weights(mapping: stereo.EigenJointGMM, frames: Frames) -> jax.Array:
    return mapping.weights(frames)[0]


def space(task: data.Task, preset: str, out: Path) -> None:
    """Plot the training environments and the test utterances along the first two eigenvectors."""
    context = systems.prepare(task.limited(SWEEP_UTTERANCES), preset, progress=True)
    context = context.after(context.front_end[:-1])  # The mapping works on normalised cepstra, before the deltas.
    (stage,) = systems.system("eigen-jgmm").stages
    mapping = stage.build(context, count=3, prior=1.0)
    colours = {noise: f"C{index}" for index, noise in enumerate(task.sets["A"] + task.sets["B"])}

    def located(frames: list[Frames]) -> np.ndarray:
        return np.array(data.map_frames(jax.tree_util.Partial(_weights, mapping), frames))[:, :2]

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    trained, tested = figure.subplots(1, 2, sharex=True, sharey=True)
    environments = systems.stereo_frames(context, context.of(systems.RunSettings).copies)
    centres = {condition: located(noisy[::4]).mean(0) for condition, (_, noisy) in environments.items()}
    for noise in task.sets["A"]:
        path = [centres[condition] for condition in task.conditions("train") if condition.noise == noise]
        trained.plot(*np.transpose(path), marker="o", markersize=4, color=colours[noise])
        trained.annotate("5 dB", path[-1], xytext=(4, 4), textcoords="offset points", fontsize=8)
    for noise in task.sets["B"]:
        points = located(context.frames(context.task.utterances("test", data.Condition("B", noise, 5))))
        tested.scatter(*points.T, s=8, color=colours[noise])
    trained.set(title="Training environments, 20 to 5 dB", xlabel="Weight 1", ylabel="Weight 2")
    tested.set(title="Utterances of set B at 5 dB", xlabel="Weight 1")
    marks = [Line2D([], [], marker="o", linestyle="", color=colour, label=noise) for noise, colour in colours.items()]
    figure.legend(handles=marks, loc="outside right center", frameon=False)
    figure.savefig(out / "eigen-space.png", dpi=100)


if __name__ == "__main__":
    run_studies(__doc__, [tables, extensions, sweep, space])
