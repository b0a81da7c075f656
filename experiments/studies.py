"""The command line and the Markdown tables that the experiment scripts share."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxasr import InputError, data

Study = Callable[[data.Task, str, Path], None]
"""A function of the task, the name of a preset and the folder for figures."""


def run_studies(description: str, studies: Sequence[Study]) -> None:
    """Run the studies that the command line names, or all of them if it names none.

    Args:
        description: The text that `--help` prints.
        studies: The studies, which the command line selects by their function names.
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
        task = data.digits()
        for name in options.studies or by_name:
            by_name[name](task, options.preset, options.out)
            sys.stdout.flush()
    except (InputError, OSError) as error:
        parser.exit(2, f"error: {error}\n")


def markdown(header: Sequence[str], rows: Mapping[str, Sequence[Any]]) -> str:
    """Format a Markdown table whose first column holds the keys of `rows`."""
    lines = [header, ["---"] * len(header), *([name, *map(str, row)] for name, row in rows.items())]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
