"""Tachioka, Watanabe, Le Roux and Hershey's experiments, on an4.

    python experiments/low_rank_dnn.py [--out DIR] [--preset P] [STUDY ...]

Prints Markdown tables of word error rates, and writes figures to DIR. Settings are chosen on the development set.
"""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from studies import markdown, run_studies
from timing import timed

from jaxasr import Frames, benchmark, data, nnet
from jaxasr.benchmark import Results, System

FACTORISATIONS = ("svd1", "svd2", "svd3", "svd3-wide")
CHAIN = ("mono", "tri", "lda-mllt", "sat", "gmm-bmmi", "gmm-fbmmi", "dnn", "dnn-bmmi")


def chain(task: data.Task, preset: str, out: Path) -> None:
    """From monophones to the sequence-trained network, on both sets."""
    results = benchmark.run(task, CHAIN, preset=preset)
    rows = {
        name: [_error(results, name, own) for own in results.sets]
        + [f"{100 - results.run['systems'][name]['by_set'][own]['chosen']['dev'][own]:.1f}" for own in results.sets]
        for name in CHAIN
    }
    print(markdown(["System", *results.sets, *(f"Dev, {own}" for own in results.sets)], rows))
    for name, other in ("gmm-bmmi", "sat"), ("gmm-fbmmi", "sat"), ("dnn", "sat"), ("dnn-bmmi", "dnn"):
        print(f"In room, {name} saves {results.error_reduction(name, other, 'room')}% of {other}'s errors.")


def factorisations(task: data.Task, preset: str, out: Path) -> None:
    """The paper's tables 1 and 2 in room, the singular values, and errors against parameters and time."""
    names = ["dnn", "dnn-small", *FACTORISATIONS]
    results = benchmark.run(task, [*names, *map(_untuned, FACTORISATIONS)], sets="room", preset=preset)
    models: dict[str, Any] = {name: results.recognizers[name].hmm.emissions for name in names}
    frames = [Frames(own) for own in np.zeros((100, 400, len(models["dnn"].mean)), np.float32)]
    seconds = {name: timed(functools.partial(data.map_frames, models[name], frames), 5).seconds for name in names}
    sizes = {name: nnet.count_parameters(models[name].network) for name in names}
    rows = {
        name: [
            ", ".join(str(len(own.first.bias)) for own in models[name].network.layers if isinstance(own, nnet.LowRank)),
            f"{sizes[name]:,}",
            _error(results, f"{name}-untuned") if name in FACTORISATIONS else "",
            _error(results, name),
            results.error_reduction(name, "dnn", "room"),
        ]
        for name in names
    }
    print(markdown(["System", "Ranks", "Parameters", "Not fine-tuned", "Errors", "Saved against dnn (%)"], rows))
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    spectra, *panels = figure.subplots(1, 3)
    for index, values in enumerate(nnet.singular_values(models["dnn"]), 1):
        spectra.semilogy(np.arange(len(values)) + 1, values / values[0], label=f"layer {index}")
    spectra.set(xlabel="Index", ylabel="Singular value over the largest", ylim=(1e-3, 1.2))
    spectra.legend(frameon=False)
    costs: dict[str, Any] = {
        "Parameters (thousands)": (sizes, 1e-3),
        "Scoring time (µs a frame)": (seconds, 1e6 / 40_000),
    }
    for panel, (label, (cost, unit)) in zip(panels, costs.items(), strict=True):
        for name in names:
            value, low, high = results.gain("dnn", name, "room")
            panel.errorbar(cost[name] * unit, value, [[value - low], [high - value]], fmt="o", label=name)
        panel.set(xlabel=label, ylabel="Word errors over dnn's (points)")
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(out / "low-rank.png", dpi=100)


def orders(task: data.Task, preset: str, out: Path) -> None:
    """The paper's three orders of factorisation and boosted MMI, in room."""
    grid = {name: (f"{name}-bmmi", f"bmmi-{name}", f"bmmi-{name}-bmmi") for name in FACTORISATIONS}
    results = benchmark.run(task, ["dnn-bmmi", *np.ravel(list(grid.values())).tolist()], sets="room", preset=preset)
    rows = {
        name: [f"{_error(results, own)}; {results.error_reduction(own, 'dnn-bmmi', 'room')}" for own in row]
        for name, row in grid.items()
    }
    print(markdown(["Errors; saved against dnn-bmmi (%)", "SVD, bMMI", "bMMI, SVD", "bMMI, SVD, bMMI"], rows))


def mask(task: data.Task, preset: str, out: Path) -> None:
    """What the two-channel mask adds, at each SNR."""
    results = benchmark.run(task, ["lda-mllt", "mask+lda-mllt"], sets="room", preset=preset)
    snrs = [condition.snr for condition in results.conditions]
    rows = {
        name: [
            *(f"{100 - results.accuracy(name, 'room', snr=snr).value:.1f}" for snr in snrs),
            _error(results, name),
            results.error_reduction(name, "lda-mllt", "room"),
        ]
        for name in results.systems
    }
    print(markdown(["System", *(f"{snr:g} dB" for snr in snrs), "Mean", "Errors saved (%)"], rows))


def _error(results: Results, name: str, own: str = "room") -> benchmark.Estimate:
    value, low, high = results.accuracy(name, own)
    return benchmark.Estimate(100 - value, 100 - high, 100 - low)


def _untuned(name: str) -> System:
    (stage,) = (system := benchmark.system(name)).stages
    build = functools.partial(stage.build, tuned=False)
    return dataclasses.replace(system, name=f"{name}-untuned", stages=[dataclasses.replace(stage, build=build)])


if __name__ == "__main__":
    run_studies(__doc__, [chain, factorisations, orders, mask], load=data.an4)
