"""Zhou, Iwano and Shinoda's experiments on sets A and B, and ours beyond them.

    python experiments/q_gmm.py [--out DIR] [--preset P] [STUDY ...]

Prints Markdown tables, and writes figures to DIR. Every system's insertion penalty is chosen on the development set.
"""

import dataclasses
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from studies import markdown, run_studies

from jaxasr import benchmark, data
from jaxasr.benchmark import Stage, System, Workbench
from jaxasr.hmm import HMM
from jaxasr.mixtures import q_gaussian

SETS, SNRS = ("A", "B"), (20, 15, 10, 5, 0)


def with_q(q: float) -> System:
    (stage,) = benchmark.system("qgmm").stages
    return System(f"q={q}", stages=[dataclasses.replace(stage, choices={"q": [q]})])


def with_floor(fraction: float) -> System:
    """The GMM, trained on as long as a q-GMM is, under another variance floor."""

    def build(bench: Workbench) -> HMM:
        preset = dataclasses.replace(bench.preset, variance_floor=fraction)
        return dataclasses.replace(bench, preset=preset).retrain(bench.hmm)

    return System(f"floor={fraction}", stages=[Stage("hmm", build)])


def systems(task: data.Task, preset: str, out: Path) -> None:
    """The paper's table 1, with our systems, and with the variance floor as a rival."""
    names = ["baseline", "qgmm", "qgmm-exact", "qgmm-auto", "qgmm-oracle", "mllr", "qgmm+mllr"]
    results = benchmark.run(task, [*names, with_floor(0.5)], sets=SETS, preset=preset)
    rows = {
        name: [
            *(f"{results.accuracy(name, SETS, snr=snr).value:.1f}" for snr in SNRS),
            results.accuracy(name, SETS),
            results.error_reduction(name, "baseline", SETS),
        ]
        for name in results.systems
    }
    print(markdown(["System", *(f"{snr} dB" for snr in SNRS), "Mean", "Errors saved (%)"], rows))
    print(f"qgmm+mllr saves {results.error_reduction('qgmm+mllr', 'mllr', SETS)}% of mllr's errors.")
    print(f"qgmm-auto gains {results.gain('qgmm-auto', 'qgmm', SETS)} points on qgmm.")
    print(*(f"{name} chose {results.run['systems'][name]['chosen']}" for name in results.systems), sep="\n", end="\n\n")


def sweep(task: data.Task, preset: str, out: Path) -> None:
    """Accuracy against q at each SNR, and the paper's table 2: each condition's best q, and what it gains."""
    qs = sorted(benchmark.system("qgmm").stages[0].choices["q"])
    results = benchmark.run(task, list(map(with_q, qs)), sets=SETS, preset=preset)

    def best(condition: data.Condition) -> str:
        accuracies = [results.errors(name, condition).accuracy for name in results.systems]
        return f"{max(accuracies) - accuracies[0]:.1f} at {qs[np.argmax(accuracies)]:.2f}"

    rows = {
        noise: [best(data.Condition(name, noise, snr)) for snr in SNRS] for name in SETS for noise in task.sets[name]
    }
    print(markdown(["Points over q = 1", *(f"{snr} dB" for snr in SNRS)], rows))
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    gains, shapes = figure.subplots(1, 2)
    for snr in SNRS:
        value, low, high = np.transpose([results.gain(name, "q=1.0", SETS, snr=snr) for name in results.systems])
        (line,) = gains.plot(qs, value, marker="o", markersize=3, label=f"{snr} dB")
        gains.fill_between(qs, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    gains.set(xlabel="q", ylabel="Points over q = 1", xticks=qs, title="Accuracy on sets A and B")
    x = np.linspace(-5, 5, 501)
    for q in 0.5, 1.0, 1.3, 1.6:
        shapes.semilogy(x, np.exp(q_gaussian.log_density(x[:, None], 0.0, 1.0, q)), label=f"q = {q}")
    shapes.set(xlabel="x", ylabel="Density", ylim=(1e-4, 2), title="One dimension, unit variance")
    for panel in gains, shapes:
        panel.legend(frameon=False, fontsize=8)
    figure.savefig(out / "q-gaussians.png", dpi=100)


if __name__ == "__main__":
    run_studies(__doc__, [systems, sweep])
