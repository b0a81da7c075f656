"""The experiments of the paper on Eigen Joint GMM feature enhancement, and ours beyond them.

    python experiments/eigen_joint_gmm.py [--out DIR] [--preset P] [STUDY ...]

Prints Markdown tables, and writes figures to DIR. Settings are chosen on the development set.
"""

import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from studies import comparison, markdown, run_studies

from jaxasr import Frames, benchmark, data
from jaxasr.benchmark import Stage, System, Workbench
from jaxasr.enhance import stereo

SETS, SNRS = ("A", "B"), (20, 15, 10, 5, 0)
SWEEP_UTTERANCES = 50


def tables(task: data.Task, preset: str, out: Path) -> None:
    """The paper's tables 1 and 2."""
    names = ["baseline", "jgmm", "eigen-jgmm", "splice", "eigen-splice"]
    results = benchmark.run(task, names, sets=["clean", *SETS], preset=preset)
    print(comparison(results, "baseline", SETS))
    for name in "jgmm", "splice":
        print(f"On B, eigen-{name} saves {results.error_reduction(f'eigen-{name}', name, 'B')}% of {name}'s errors.")
    for name in names[:3]:
        rows = {
            f"{snr} dB": [f"{results.accuracy(name, 'B', noise=noise, snr=snr).value:.1f}" for noise in task.sets["B"]]
            for snr in SNRS
        }
        print(f"\n{markdown([name, *task.sets['B']], rows)}")


def extensions(task: data.Task, preset: str, out: Path) -> None:
    """The paper's two open problems, adaptive training, and a recogniser retrained on mapped features."""
    names = ["baseline", "jgmm", "nmn-jgmm", "nmn-splice", "jgmm+uncertainty", "eigen-jgmm-plus", "jgmm+multi"]
    results = benchmark.run(task, names, sets=["clean", *SETS], preset=preset)
    print(comparison(results, "baseline", SETS))
    print(
        *(f"On B, {name} saves {results.error_reduction(name, 'jgmm', 'B')}% of jgmm's errors." for name in names[2:]),
        sep="\n",
    )


def eigen_joint(count: int, iterations: int) -> System:
    (stage,) = benchmark.system("eigen-jgmm").stages

    def build(bench: Workbench) -> stereo.EigenJointGMM:
        return dataclasses.replace(stage.build(bench, count=count, prior=1.0), iterations=iterations)

    return System(f"components={count}-iterations={iterations}", stages=[Stage(stage.at, build)])


def sweep(task: data.Task, preset: str, out: Path) -> None:
    """Accuracy against the principal components and the iterations, with a weak prior, on part of set B."""
    systems = [eigen_joint(*sizes) for sizes in ((1, 5), (3, 5), (6, 5), (12, 5), (3, 1), (3, 10))]
    results = benchmark.run(task.limited(SWEEP_UTTERANCES), ["jgmm", *systems], sets="B", preset=preset)
    print(comparison(results, "jgmm", ["B"]))


def _weights(own: stereo.EigenJointGMM, frames: Frames) -> jax.Array:
    return own.weights(frames)[0]


def space(task: data.Task, preset: str, out: Path) -> None:
    """The training environments and test utterances in the first two directions of the eigen space."""
    (stage,), seen = benchmark.system("eigen-jgmm").stages, dict[str, Any]()

    def build(bench: Workbench) -> stereo.EigenJointGMM:
        seen.update(bench=bench, own=stage.build(bench, count=3, prior=1.0))
        return seen["own"]

    benchmark.train(task.limited(SWEEP_UTTERANCES), System("space", stages=[Stage(stage.at, build)]), preset=preset)
    bench: Any = seen["bench"]
    own, colours = seen["own"], {noise: f"C{index}" for index, noise in enumerate(task.sets["A"] + task.sets["B"])}

    def located(frames: list[Frames]) -> np.ndarray:
        return np.array(data.map_frames(jax.tree_util.Partial(_weights, own), frames))[:, :2]

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    trained, tested = figure.subplots(1, 2, sharex=True, sharey=True)
    centres = {condition: located(noisy[::4]).mean(0) for condition, (_, noisy) in bench.stereo().items()}
    for noise in task.sets["A"]:
        path = [centres[condition] for condition in task.conditions("train") if condition.noise == noise]
        trained.plot(*np.transpose(path), marker="o", markersize=4, color=colours[noise])
        trained.annotate("5 dB", path[-1], xytext=(4, 4), textcoords="offset points", fontsize=8)
    for noise in task.sets["B"]:
        points = located(bench.frames(bench.task.utterances("test", data.Condition("B", noise, 5))))
        tested.scatter(*points.T, s=8, color=colours[noise])
    trained.set(title="Training environments, 20 to 5 dB", xlabel="Weight 1", ylabel="Weight 2")
    tested.set(title="Utterances of set B at 5 dB", xlabel="Weight 1")
    marks = [Line2D([], [], marker="o", linestyle="", color=colour, label=noise) for noise, colour in colours.items()]
    figure.legend(handles=marks, loc="outside right center", frameon=False)
    figure.savefig(out / "eigen-space.png", dpi=100)


if __name__ == "__main__":
    run_studies(__doc__, [tables, extensions, sweep, space])
