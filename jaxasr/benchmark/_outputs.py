"""The files that a run writes."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from jaxasr.benchmark._results import Results
from jaxasr.core._errors import InputError
from jaxasr.io.files import PathLike, require_writable, write_atomically
from jaxasr.io.migrations import migrated_run
from jaxasr.io.text import table_text
from jaxasr.scoring import Errors
from jaxasr.systems import describe

_OUTPUTS = ("run.json", "results.csv", "ref.txt", "hyp", "report.html")
_CURE = "choose another --out"


def check_folder(out: PathLike, record: Mapping[str, Any], systems: Sequence[str]) -> Path:
    """Refuse a folder that cannot be written, or that holds results which this run would not give again."""
    folder = require_writable(out, _CURE)
    if not (present := [name for name in _OUTPUTS if (folder / name).exists()]):
        return folder
    try:
        earlier = migrated_run(json.loads((folder / "run.json").read_text("utf-8")))
        earlier["settings"] = describe(record["settings"]) | earlier["settings"]  # An older release had fewer.
        differing = [
            key for key in ("task", "preset", "seed", "settings", "data") if earlier[key] != describe(record[key])
        ]
        dropped = [name for name in earlier["systems"] if name not in systems]
        dropped += [f"set {name}" for name in earlier["sets"] if name not in record["sets"]]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{folder / present[0]} exists, and is not from a run that jaxasr can read; {_CURE}") from None
    if differing:
        raise InputError(f"{folder} holds a run that differs in its {differing[0]}; {_CURE}, or remove that folder")
    if dropped:
        raise InputError(f"{folder} holds results for {', '.join(dropped)}; ask for those too, or {_CURE}")
    return folder


def write_outputs(folder: Path, results: Results, report: str) -> None:
    """`run.json` comes first, since it marks the folder as this run's."""
    write_atomically(folder / "run.json", json.dumps(describe(results.run), indent=2, ensure_ascii=False) + "\n")
    references = {own.id: own.words for condition in results.conditions for own in results._references(condition)}
    write_atomically(folder / "ref.txt", table_text(references.items()))
    rows: list[Sequence[Any]] = [["system", "set", "noise", "snr", *Errors._fields, "accuracy"]]
    for system, by_condition in results.hypotheses.items():
        for condition, hypotheses in by_condition.items():
            text = table_text(zip((own.id for own in results._references(condition)), hypotheses, strict=True))
            write_atomically(folder / "hyp" / system / f"{condition.name}.txt", text)
            errors = results.errors(system, condition)
            rows.append([system, *condition, *errors, Decimal(f"{errors.accuracy:.4f}")])
    write_csv(folder / "results.csv", rows)
    write_atomically(folder / "report.html", report)


def write_csv(file: Path, rows: Iterable[Sequence[Any]]) -> None:
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    write_atomically(file, table.getvalue())


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula, such as -inf."""
    if isinstance(cell, float) and not math.isfinite(cell):
        return ""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
