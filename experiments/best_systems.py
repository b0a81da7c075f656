"""Evaluate the best systems on the digits task, and compare the learned enhancers with their starting points.

    python experiments/best_systems.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy, and writes a figure to DIR. Settings are tuned on the development set.
"""

import dataclasses
from pathlib import Path

from studies import markdown, run_studies

from jaxasr import benchmark, data, systems

RIVALS = {"nmf-learned": ("nmf-gmm", "B"), "pf-learned": ("pf-polyak", "N"), "jgmm-mmi": ("jgmm", "B")}
"""For each learned enhancer, the published method that it is compared with, and the test set."""


def best(task: data.Task, preset: str, out: Path) -> None:
    """Tabulate word accuracy on every test set, and plot it against SNR."""
    results = benchmark.run(task, ["baseline", "vts-model", "best-clean", "tdnn", "best"], preset=preset)
    rows = {name: [results.accuracy(name, test_set) for test_set in results.sets] for name in results.systems}
    print(markdown(["System", *results.sets], rows))
    for name in "tdnn", "vts-model":
        print(
            f"best against {name}:", *(f"{one} {results.error_reduction('best', name, one)};" for one in results.sets)
        )
    for corpus in "AN4", "FSDD":
        print(f"best on {corpus}:", *(f"{one} {results.accuracy('best', one, corpus=corpus)};" for one in results.sets))
    benchmark.plot_accuracy(results).savefig(out / "best.png", dpi=90)


def tracker(task: data.Task, preset: str, out: Path) -> None:
    """Compare the neural noise tracker with its untrained twin, after each of its two steps of training."""
    trained, sets = systems.system("vts-neural"), ["clean", "A", "B", "N"]

    def twin(name: str, **changes: float) -> systems.System:
        (stage,) = trained.stages
        choices = {**stage.choices, **{setting: (value,) for setting, value in changes.items()}}
        return systems.System(name, stages=[dataclasses.replace(stage, choices=choices)])

    steps = [twin("untrained", rounds=0, rate=0), twin("before-mmi", rate=0), trained]
    results, rows = benchmark.run(task, [*steps, "vts"], preset=preset), {}
    for name in results.systems[:-1]:
        reductions = (results.error_reduction(name, "untrained", test_set) for test_set in sets[2:])
        rows[name] = [*(f"{results.accuracy(name, test_set).value:.1f}" for test_set in sets), *reductions]
    print(markdown(["System", *sets, "Relative WER reduction on B (%)", "On N"], rows))
    print("vts-neural against vts:", *(f"{one} {results.error_reduction('vts-neural', 'vts', one)};" for one in sets))


def learned(task: data.Task, preset: str, out: Path) -> None:
    """Compare each learned enhancer with the published method that it starts from."""
    rows = {}
    for name, (rival, test_set) in RIVALS.items():
        results = benchmark.run(task, [name, rival], sets=test_set, preset=preset)
        accuracies = (f"{results.accuracy(system, test_set).value:.1f}" for system in (name, rival))
        seconds = (f"{results.run['systems'][system]['test_seconds']:.0f} s" for system in (name, rival))
        rows[name] = [
            rival,
            test_set,
            ", ".join(accuracies),
            results.error_reduction(name, rival, test_set),
            ", ".join(seconds),
        ]
    header = ["System", "Compared with", "Set", "Word accuracies (%)", "Relative WER reduction (%)", "Test times"]
    print(markdown(header, rows))


if __name__ == "__main__":
    run_studies(__doc__, [best, tracker, learned])
