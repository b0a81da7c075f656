"""Our best systems, and the learned enhancers beside the ones that they start from, on digits.

    python experiments/best_systems.py [--out DIR] [--preset P] [STUDY ...]

Prints Markdown tables of word accuracy, and writes a figure to DIR. Settings are chosen on the development set.
"""

from pathlib import Path

from studies import markdown, run_studies

from jaxasr import benchmark, data

RIVALS = {"nmf-learned": ("nmf-gmm", "B"), "pf-learned": ("pf-polyak", "N"), "jgmm-mmi": ("jgmm", "B")}


def best(task: data.Task, preset: str, out: Path) -> None:
    """Accuracy on every set, and against SNR."""
    results = benchmark.run(task, ["baseline", "vts-model", "best-clean", "best"], preset=preset)
    rows = {name: [results.accuracy(name, own) for own in results.sets] for name in results.systems}
    print(markdown(["System", *results.sets], rows))
    benchmark.plot_accuracy(results).savefig(out / "best.png", dpi=90)


def learned(task: data.Task, preset: str, out: Path) -> None:
    """Each learned enhancer against its published rival."""
    rows = {}
    for name, (rival, own) in RIVALS.items():
        results = benchmark.run(task, [name, rival], sets=own, preset=preset)
        accuracies = (f"{results.accuracy(each, own).value:.1f}" for each in (name, rival))
        seconds = (f"{results.run['systems'][each]['test_seconds']:.0f} s" for each in (name, rival))
        rows[name] = [rival, own, ", ".join(accuracies), results.error_reduction(name, rival, own), ", ".join(seconds)]
    print(markdown(["System", "Rival", "Set", "Accuracies", "Errors saved (%)", "Test times"], rows))


if __name__ == "__main__":
    run_studies(__doc__, [best, learned])
