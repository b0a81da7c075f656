"""The command line and the Markdown tables that the experiment scripts share."""

import argparse
import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr import InputError, benchmark, data

Study = Callable[[data.Task, str, Path], None]
"""A function of the task, the name of a preset and the folder for figures."""


def run_studies(
    description: str,
    studies: Sequence[Study],
    sets: Sequence[str] | None = None,
    load: Callable[[], data.Task] = data.digits,
) -> None:
    """Run the studies that the command line names, or all of them if it names none.

    Args:
        description: The text that `--help` prints.
        studies: The studies, which the command line selects by their function names.
        sets: The noisy sets to keep, for tuning as well as for testing. By default all are kept.
        load: The function that loads the task.
    """
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(by_name)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/figures"), metavar="DIR", help="default: %(default)s")
    parser.add_argument("--preset", default="standard", metavar="P", help="quick, standard (the default) or paper")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(by_name):
        parser.error(f"unknown study {unknown.pop()}; the choices are {', '.join(by_name)}")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        task = load()
        task = dataclasses.replace(task, sets={name: task.sets[name] for name in sets or task.sets})
        for name in options.studies or by_name:
            by_name[name](task, options.preset, options.out)
            sys.stdout.flush()
    except (InputError, OSError) as error:
        parser.exit(2, f"error: {error}\n")


def markdown(header: Sequence[str], rows: Mapping[str, Sequence[Any]]) -> str:
    """Format a Markdown table whose first column holds the keys of `rows`."""
    lines = [header, ["---"] * len(header), *([name, *map(str, row)] for name, row in rows.items())]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def comparison(results: benchmark.Results, other: str, sets: Sequence[str]) -> str:
    """Tabulate each system's word accuracy, its relative WER reduction against `other` on `sets`, and its settings."""
    rows = {}
    for name, record in results.run["systems"].items():
        chosen = [f"{key} {value}" for stage in record["chosen"]["stages"] for key, value in stage.items()]
        rows[name] = [
            *(f"{results.accuracy(name, test_set).value:.1f}" for test_set in results.sets),
            *(results.error_reduction(name, other, test_set) for test_set in sets),
            ", ".join([*chosen, f"penalty {record['chosen']['penalty']:g}"]),
            f"{np.mean(list(record['chosen']['dev'].values())):.1f}",
        ]
    reductions = [f"Relative WER reduction against {other} on {test_set} (%)" for test_set in sets]
    return markdown(["System", *results.sets, *reductions, "Tuned settings", "Development accuracy"], rows)


def reduction(results: benchmark.Results, system: str, other: str, sets: Sequence[str]) -> str:
    """State the relative WER reduction of `system` against `other`, with its 95% interval, as a sentence."""
    where = f"{'sets' if len(sets) > 1 else 'set'} {' and '.join(sets)}"
    estimate = results.error_reduction(system, other, sets)
    return f"On {where}, the relative WER reduction of {system} against {other} is {estimate}%."
