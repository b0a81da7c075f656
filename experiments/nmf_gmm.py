"""The experiments of the paper on NMF with GMM clustering, and ours beyond them.

    python experiments/nmf_gmm.py [--out DIR] [--preset P] [STUDY ...]

Prints Markdown tables, and writes figures to DIR. Settings are chosen on the development set.
"""

import dataclasses
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
from matplotlib.figure import Figure
from studies import comparison, markdown, run_studies

from jaxasr import Frames, benchmark, data, waveform
from jaxasr.benchmark import Stage, System
from jaxasr.enhance import nmf

SETS, SNRS = ("A", "B"), (20, 15, 10, 5, 0)
ENHANCER = 3  # Its place in a front end: after framing, spectrum and mel.
PART = 40
"""The development and test utterances, evenly spread, on which all the paper's conditions are compared."""


def direct(name: str) -> System:
    (stage,) = benchmark.system(name).stages
    return System(f"{name}-direct", stages=[Stage(stage.at, stage.build, {"reconstruction": ["direct"]})])


def main_systems(task: data.Task, preset: str, out: Path) -> None:
    """On all the test audio."""
    results = benchmark.run(
        task, ["baseline", "nmf-large", "nmf-gmm", "nmf-ends", "nmf-plus"], sets=["clean", *SETS], preset=preset
    )
    print(comparison(results, "baseline", ["B"]))
    for name, other in ("nmf-gmm", "nmf-large"), ("nmf-ends", "nmf-gmm"), ("nmf-plus", "nmf-gmm"):
        print(f"On B, {name} saves {results.error_reduction(name, other, 'B')}% of {other}'s errors.")


def tables(task: data.Task, preset: str, out: Path) -> None:
    """The paper's tables 3 and 4, on a part of the audio, with its direct reconstruction beside the mask."""
    names = [name for name in benchmark.SYSTEMS if name.startswith("nmf") and name not in ("nmf-ends", "nmf-plus")]
    systems = ["baseline", *names, direct("nmf-large"), direct("nmf-gmm")]
    results = benchmark.run(task.limited(PART), systems, sets=SETS, preset=preset)  # type: ignore[arg-type]
    print(comparison(results, "nmf-large", ["B"]))
    saved = results.error_reduction("nmf-gmm-direct", "nmf-large-direct", "B")
    print(f"On B, with direct reconstruction, bases by class save {saved}% of the errors.\n")
    for own in SETS:
        rows = {name: [f"{results.accuracy(name, own, snr=snr).value:.1f}" for snr in SNRS] for name in results.systems}
        print(markdown([f"Set {own}", *(f"{snr} dB" for snr in SNRS)], rows))


def _two_pass(task: data.Task, preset: str) -> tuple[Any, nmf.Selecting]:
    front_end: Any = benchmark.train(task.limited(PART), "nmf-hard", preset=preset).front_end
    return front_end[:ENHANCER], front_end[ENHANCER]


def classes(task: data.Task, preset: str, out: Path) -> None:
    """How often a frame of set B gets the class of its clean speech."""
    mel, selecting = _two_pass(task, preset)
    second: Any = selecting.classify
    rows: dict[str, list[str]] = {"noisy speech": [], "after the first pass": []}
    for snr in SNRS:
        noisy = [
            one for noise in task.sets["B"] for one in task.utterances("test", data.Condition("B", noise, snr))[::4]
        ]
        clean, heard = (
            data.map_frames(mel, audio)
            for audio in ([waveform(one.clean, task.rate) for one in noisy], [one.audio for one in noisy])
        )
        true, *guesses = (
            np.concatenate([own.unpadded().argmax(1) for own in data.map_frames(classify, frames)])
            for classify, frames in ((second[1:], clean), (second[1:], heard), (second, heard))
        )
        for row, guess in zip(rows.values(), guesses, strict=True):
            row.append(f"{100 * np.mean(guess == true):.0f}")
    print(markdown(["Frames in the right class (%)", *(f"{snr} dB" for snr in SNRS)], rows))


def pictures(task: data.Task, preset: str, out: Path) -> None:
    """Convergence, bases and activations, for set B's first utterance of five words at 5 dB."""
    mel, selecting = _two_pass(task, preset)
    own, condition = dataclasses.replace(selecting.nmf, hop=1), data.Condition("B", task.sets["B"][0], 5)
    frames: Frames = mel(next(each for each in task.utterances("test", condition) if len(each.words) == 5).audio)
    problem, figure = own.problem(frames), Figure(figsize=(10, 3.6), layout="constrained")
    curves, bases, activations = figure.subplots(1, 3, width_ratios=[3, 4, 4])
    factors, best = eqx.filter_jit(nmf.fast)(problem, 400)
    for name, objectives in ("plain", eqx.filter_jit(nmf.plain)(problem, 201)[1]), ("fast", best[:201]):
        curves.semilogy(np.arange(1, 201), objectives[1:] / best.min() - 1, label=name)
    curves.set(xlabel="Updates", ylabel="Objective over its least, less 1", title="Convergence")
    curves.legend(frameon=False)
    used = np.asarray(factors.activations[0])
    order = np.argsort(-used.sum(0).reshape(own.bases.shape[:2]), axis=1)[:, :6]
    shown = np.take_along_axis(np.asarray(own.bases), order[..., None], 1).reshape(
        *order.shape, -1, len(own.windows.scales)
    )
    tiles = np.pad(shown[..., ::-1] ** 0.5, [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    bases.imshow(np.block([[tile.T for tile in row] for row in tiles]), cmap="magma", aspect="auto")
    bases.set(xticks=[], yticks=[], ylabel="One class in each row", title="The bases most used")
    activations.imshow(used.T**0.5, cmap="gray_r", aspect="auto", vmax=np.percentile(used, 99.7) ** 0.5)
    activations.set(
        xlabel="Frame", ylabel="Basis", yticks=range(0, used.shape[1], own.bases.shape[1]), title="Activations"
    )
    figure.savefig(out / "nmf.png", dpi=100)


if __name__ == "__main__":
    run_studies(__doc__, [main_systems, tables, classes, pictures])
