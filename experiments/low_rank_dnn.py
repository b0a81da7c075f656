"""Repeat Tachioka, Watanabe, Le Roux and Hershey's experiments on low-rank DNNs, on the an4 task.

    python experiments/low_rank_dnn.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word error rate (WER), and writes figures to DIR.
Settings are tuned on the development set.
"""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from studies import markdown, reduction, run_studies
from timing import timed

from jaxasr import Frames, benchmark, data, nnet, systems
from jaxasr.benchmark import Results
from jaxasr.scoring import Estimate

FACTORISATIONS = ("svd1", "svd2", "svd3", "svd3-wide")
CHAIN = ("mono", "tri", "lda-mllt", "sat", "gmm-bmmi", "gmm-fbmmi", "dnn", "dnn-bmmi")


def chain(task: data.Task, preset: str, out: Path) -> None:
    """Tabulate the WER of each step from monophones to the sequence-trained DNN, on both test sets."""
    results = benchmark.run(task, CHAIN, preset=preset)
    rows = {
        name: [_wer(results, name, test_set) for test_set in results.sets]
        + [f"{_development_wer(results, name, test_set):.1f}" for test_set in results.sets]
        for name in CHAIN
    }
    print(markdown(["System", *results.sets, *(f"Development WER, {test_set}" for test_set in results.sets)], rows))
    for name, other in ("gmm-bmmi", "sat"), ("gmm-fbmmi", "sat"), ("dnn", "sat"), ("dnn-bmmi", "dnn"):
        print(reduction(results, name, other, ["room"]))


def factorisations(task: data.Task, preset: str, out: Path) -> None:
    """Repeat the paper's tables 1 and 2 on set room, and plot the singular values and WER against size and time."""
    names = ["dnn", "dnn-small", *FACTORISATIONS]
    results = benchmark.run(task, [*names, *map(_untuned, FACTORISATIONS)], sets="room", preset=preset)
    models: dict[str, Any] = {name: results.recognizers[name].hmm.emissions for name in names}
    frames = [Frames(values) for values in np.zeros((100, 400, len(models["dnn"].mean)), np.float32)]
    seconds = {name: timed(functools.partial(data.map_frames, models[name], frames), 5).seconds for name in names}
    sizes = {name: nnet.count_parameters(models[name].network) for name in names}
    layers = {name: models[name].network.layers for name in names}
    rows = {
        name: [
            ", ".join(str(len(layer.first.bias)) for layer in layers[name] if isinstance(layer, nnet.LowRank)),
            f"{sizes[name]:,}",
            _wer(results, f"{name}-untuned") if name in FACTORISATIONS else "",
            _wer(results, name),
            results.error_reduction(name, "dnn", "room"),
        ]
        for name in names
    }
    header = ["System", "Ranks", "Parameters", "WER before fine-tuning (%)", "WER (%)"]
    print(markdown([*header, "Relative WER reduction against dnn (%)"], rows))
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    spectra, *panels = figure.subplots(1, 3)
    for index, values in enumerate(nnet.singular_values(models["dnn"]), 1):
        spectra.semilogy(np.arange(len(values)) + 1, values / values[0], label=f"layer {index}")
    spectra.set(xlabel="Index", ylabel="Normalised singular value", ylim=(1e-3, 1.2))
    spectra.legend(frameon=False)
    costs: dict[str, Any] = {
        "Parameters (thousands)": (sizes, 1e-3),
        "Scoring time (µs per frame)": (seconds, 1e6 / 40_000),
    }
    for panel, (label, (cost, unit)) in zip(panels, costs.items(), strict=True):
        for name in names:
            value, low, high = results.gain("dnn", name, "room")
            panel.errorbar(cost[name] * unit, value, [[value - low], [high - value]], fmt="o", label=name)
        panel.set(xlabel=label, ylabel="WER increase over dnn (points)")
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(out / "low-rank.png", dpi=100)


def orders(task: data.Task, preset: str, out: Path) -> None:
    """Compare the paper's three orders of factorisation and boosted MMI, on set room."""
    grid = {name: (f"{name}-bmmi", f"bmmi-{name}", f"bmmi-{name}-bmmi") for name in FACTORISATIONS}
    results = benchmark.run(task, ["dnn-bmmi", *np.ravel(list(grid.values())).tolist()], sets="room", preset=preset)
    rows = {
        name: [f"{_wer(results, system)}; {results.error_reduction(system, 'dnn-bmmi', 'room')}" for system in row]
        for name, row in grid.items()
    }
    header = ["WER; relative WER reduction against dnn-bmmi (%)", "SVD, bMMI", "bMMI, SVD", "bMMI, SVD, bMMI"]
    print(markdown(header, rows))


def mask(task: data.Task, preset: str, out: Path) -> None:
    """Tabulate the WER with and without the two-channel binary mask, at each SNR."""
    results = benchmark.run(task, ["lda-mllt", "mask+lda-mllt"], sets="room", preset=preset)
    snrs = [condition.snr for condition in results.conditions]
    rows = {
        name: [
            *(f"{100 - results.accuracy(name, 'room', snr=snr).value:.1f}" for snr in snrs),
            _wer(results, name),
            results.error_reduction(name, "lda-mllt", "room"),
        ]
        for name in results.systems
    }
    print(markdown(["System", *(f"{snr:g} dB" for snr in snrs), "Mean", "Relative WER reduction (%)"], rows))


def _wer(results: Results, name: str, test_set: str = "room") -> Estimate:
    """The WER in percent, with its 95% interval."""
    value, low, high = results.accuracy(name, test_set)
    return Estimate(100 - value, 100 - high, 100 - low)


def _development_wer(results: Results, name: str, test_set: str) -> float:
    return 100 - results.run["systems"][name]["by_set"][test_set]["chosen"]["dev"][test_set]


def _untuned(name: str) -> systems.System:
    """The named low-rank system without fine-tuning after its SVD."""
    (stage,) = (system := systems.system(name)).stages
    build = functools.partial(stage.build, tuned=False)
    return dataclasses.replace(system, name=f"{name}-untuned", stages=[dataclasses.replace(stage, build=build)])


if __name__ == "__main__":
    run_studies(__doc__, [chain, factorisations, orders, mask], load=data.an4)
