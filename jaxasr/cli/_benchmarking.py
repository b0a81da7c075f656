"""The commands that run the benchmark."""

import ast
from pathlib import Path
from typing import Any

from jaxasr import benchmark as library
from jaxasr import data
from jaxasr.benchmark import Results, run
from jaxasr.cli._outside import named_systems
from jaxasr.core._errors import InputError
from jaxasr.io.files import require_writable
from jaxasr.systems import PRESETS, explain, overview, preset_settings

_FIRST_SYSTEMS = "baseline,subtraction,vts,multi"


def demo(out: str) -> None:
    preset = PRESETS["quick"].changed({"run.utterances": 40}, "demo")
    _show(run(data.synthetic_digits(), _FIRST_SYSTEMS, out, preset=preset), out)
    print("\nFor real speech in real noise (a download of 111 MB), run:")
    print(f"jaxasr benchmark digits --download --systems {_FIRST_SYSTEMS} --out runs/first")


def benchmark(
    task: str,
    corpus: str | None,
    out: str,
    sets: str | None,
    seed: int,
    download: bool,
    systems: str,
    preset: str,
    limit: int | None,
) -> None:
    chosen, sizes = named_systems(systems), preset_settings(preset)
    if limit is not None:
        sizes = sizes.changed({"run.utterances": limit})
    loaded = _task(task, corpus, seed, download, out)
    _show(run(loaded, chosen(loaded), out, sets=sets, preset=sizes), out)


def reproduce(
    paper: str,
    out: str | None,
    show: bool,
    preset: str,
    task: str | None,
    corpus: str | None,
    claims: str | None,
    changes: list[str],
    explain: bool | None,
    seed: int,
    download: bool,
) -> None:
    if corpus is not None and paper == "low-rank-dnn":
        raise InputError("--corpus is AURORA-2, for the papers on digits; name this one's recordings by JAXASR_DATA")
    if task is not None and paper != "low-rank-dnn":
        raise InputError(f"--task is for low-rank-dnn; {paper} runs on digits, or on AURORA-2 with --corpus")
    name = "aurora2" if corpus is not None else (task or "an4") if paper == "low-rank-dnn" else "digits"
    protocols = [library.protocol(paper, one, preset=preset, task=name) for one in ("paper", "tuned")]
    protocols += [protocols[0].changed(dict(map(_setting, changes)))] if changes else []
    if out is None:
        print(*protocols, sep="\n\n")
        return
    found = library.reproduce(
        paper, out, task=_task(name, corpus, seed, download, out), protocols=protocols, claims=claims, explain=explain
    )
    print(f"Relative WER reduction (%), with paired 95% intervals\n{found}\nReport: {Path(out) / 'report.html'}")


def systems(name: str | None) -> None:
    print(overview() if name is None else explain(name))


def export(task: str, corpus: str | None, out: str, sets: str | None, seed: int, download: bool) -> None:
    for folder in data.export(_task(task, corpus, seed, download, out), out, sets=sets):
        print(folder)


def _task(task: str, corpus: str | None, seed: int, download: bool, out: str) -> data.Task:
    require_writable(out, "choose another --out")  # Before a long download.
    if task != "aurora2":
        return getattr(data, task)(data.download(corpus, task=task) if download else corpus, seed)
    if download or corpus is None:
        raise InputError("AURORA-2 is licensed, and cannot be downloaded; give your copy with --corpus DIR")
    return data.aurora2(corpus, seed)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = map(str.strip, text.partition("="))
    if not (name and equals and value):
        raise InputError(f"--set takes NAME=VALUE, as in run.penalty=30, not {text!r}; --show lists the names")
    try:
        return name, ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(value, value))
    except (ValueError, SyntaxError):
        return name, value


def _show(results: Results, out: str) -> None:
    print(f"Word accuracy (%), with 95% intervals\n{results}\n{results.run['notes'][0]}")
    print(f"Report: {Path(out) / 'report.html'}")
