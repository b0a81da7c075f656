"""Repeat and extend Zhou, Iwano and Shinoda's experiments on q-Gaussian mixtures, on sets A and B of the digits task.

    python experiments/q_gmm.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy, and writes figures to DIR.
Every system's word insertion penalty is tuned on the development set.
"""

import dataclasses
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from studies import markdown, reduction, run_studies

from jaxasr import benchmark, data, recipes
from jaxasr.hmm import HMM
from jaxasr.mixtures import q_gaussian
from jaxasr.systems import SYSTEMS, Context, GMMSettings, Stage, System, topology_of, training_speech

SETS, SNRS = ("A", "B"), (20, 15, 10, 5, 0)


def with_q(q: float) -> System:
    """The system `qgmm` with a fixed q."""
    (stage,) = SYSTEMS["qgmm"].stages
    return System(f"q={q}", stages=[dataclasses.replace(stage, choices={"q": [q]})])


def with_floor(fraction: float) -> System:
    """The baseline GMM-HMM, retrained for as many iterations as a q-GMM is, but with another variance floor."""

    def build(context: Context) -> HMM:
        speech, model = training_speech(context), recipes.Trained(context.hmm, topology_of(context))
        iterations, progress = context.of(GMMSettings).iterations, context.progress
        return recipes.retrain(speech, model, iterations=iterations, variance_floor=fraction, progress=progress).hmm

    return System(f"floor={fraction}", stages=[Stage("hmm", build)])


def systems(task: data.Task, preset: str, out: Path) -> None:
    """Repeat the paper's table 1, adding our systems and, as a control, a GMM with a higher variance floor."""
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
    print(markdown(["System", *(f"{snr} dB" for snr in SNRS), "Mean", "Relative WER reduction (%)"], rows))
    print(reduction(results, "qgmm+mllr", "mllr", SETS))
    print(f"The word accuracy of qgmm-auto minus that of qgmm is {results.gain('qgmm-auto', 'qgmm', SETS)} points.")
    for name in results.systems:
        print(f"The tuned settings of {name} are {results.run['systems'][name]['chosen']}.")
    print()


def sweep(task: data.Task, preset: str, out: Path) -> None:
    """Plot word accuracy against q at each SNR, and repeat the paper's table 2 of the best q in each condition."""
    qs = sorted(SYSTEMS["qgmm"].stages[0].choices["q"])
    results = benchmark.run(task, list(map(with_q, qs)), sets=SETS, preset=preset)

    def best(condition: data.Condition) -> str:
        accuracies = [results.errors(name, condition).accuracy for name in results.systems]
        return f"{max(accuracies) - accuracies[0]:.1f} at {qs[np.argmax(accuracies)]:.2f}"

    rows = {
        noise: [best(data.Condition(name, noise, snr)) for snr in SNRS] for name in SETS for noise in task.sets[name]
    }
    print(markdown(["Accuracy gain over q = 1 (points), at the best q", *(f"{snr} dB" for snr in SNRS)], rows))
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    gains, shapes = figure.subplots(1, 2)
    for snr in SNRS:
        value, low, high = np.transpose([results.gain(name, "q=1.0", SETS, snr=snr) for name in results.systems])
        (line,) = gains.plot(qs, value, marker="o", markersize=3, label=f"{snr} dB")
        gains.fill_between(qs, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    gains.set(xlabel="q", ylabel="Gain over q = 1 (points)", xticks=qs, title="Word accuracy on sets A and B")
    x = np.linspace(-5, 5, 501)
    for q in 0.5, 1.0, 1.3, 1.6:
        shapes.semilogy(x, np.exp(q_gaussian.log_density(x[:, None], 0.0, 1.0, q)), label=f"q = {q}")
    shapes.set(xlabel="x", ylabel="Density", ylim=(1e-4, 2), title="One dimension, unit variance")
    for panel in gains, shapes:
        panel.legend(frameon=False, fontsize=8)
    figure.savefig(out / "q-gaussians.png", dpi=100)


if __name__ == "__main__":
    run_studies(__doc__, [systems, sweep])
