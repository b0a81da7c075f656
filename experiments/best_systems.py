"""Evaluate the best systems on the digits task, and compare the learned enhancers with their starting points.

    python experiments/best_systems.py [--out DIR] [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy, and writes a figure to DIR. Settings are tuned on the development set.
"""

from pathlib import Path

from studies import markdown, run_studies

from jaxasr import benchmark, data

RIVALS = {"nmf-learned": ("nmf-gmm", "B"), "pf-learned": ("pf-polyak", "N"), "jgmm-mmi": ("jgmm", "B")}
"""For each learned enhancer, the published method that it is compared with, and the test set."""


def best(task: data.Task, preset: str, out: Path) -> None:
    """Tabulate word accuracy on every test set, and plot it against SNR."""
    results = benchmark.run(task, ["baseline", "vts-model", "best-clean", "best"], preset=preset)
    rows = {name: [results.accuracy(name, test_set) for test_set in results.sets] for name in results.systems}
    print(markdown(["System", *results.sets], rows))
    benchmark.plot_accuracy(results).savefig(out / "best.png", dpi=90)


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
    run_studies(__doc__, [best, learned])
