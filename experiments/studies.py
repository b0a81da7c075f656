"""What the papers' experiments share: their command line, and tables."""

import argparse
import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr import InputError, benchmark, data

Study = Callable[[data.Task, str, Path], None]


def run_studies(
    description: str,
    studies: Sequence[Study],
    sets: Sequence[str] | None = None,
    load: Callable[[], data.Task] = data.digits,
) -> None:
    """Run the studies that the command line names, on the task that `load` gives, with only these noisy `sets`."""
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(by_name)} (default: all)")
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
    lines = [header, ["---"] * len(header), *([name, *map(str, row)] for name, row in rows.items())]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def comparison(results: benchmark.Results, other: str, sets: Sequence[str]) -> str:
    """Every system's accuracy on every set, the errors that it saves on these `sets`, and its chosen settings."""
    rows = {}
    for name, record in results.run["systems"].items():
        chosen = [f"{key} {value}" for stage in record["chosen"]["stages"] for key, value in stage.items()]
        rows[name] = [
            *(f"{results.accuracy(name, own).value:.1f}" for own in results.sets),
            *(results.error_reduction(name, other, own) for own in sets),
            ", ".join([*chosen, f"penalty {record['chosen']['penalty']:g}"]),
            f"{np.mean(list(record['chosen']['dev'].values())):.1f}",
        ]
    return markdown(["System", *results.sets, *(f"Errors saved on {own} (%)" for own in sets), "Chosen", "Dev"], rows)
