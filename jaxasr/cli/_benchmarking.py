"""The commands that run the benchmark."""

import dataclasses
from pathlib import Path

from jaxasr import data
from jaxasr.benchmark import PRESETS, SYSTEMS, Results, run
from jaxasr.benchmark._presets import preset_named
from jaxasr.benchmark._runner import listed, resolve_systems
from jaxasr.cli._compiled import keep_compiled_code
from jaxasr.core._errors import InputError
from jaxasr.io.files import require_writable

_FIRST_SYSTEMS = "baseline,subtraction,vts,multi"


def demo(out: str) -> None:
    keep_compiled_code()
    preset = dataclasses.replace(PRESETS["quick"], name="demo", utterances=40)
    _show(run(data.synthetic_digits(), _FIRST_SYSTEMS, out, preset=preset), out)
    print("\nFor real speech in real noise (a download of 150 MB), run:")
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
    chosen, sizes = resolve_systems(systems), preset_named(preset)
    if limit is not None:
        sizes = dataclasses.replace(sizes, utterances=limit)
    keep_compiled_code()
    _show(run(_task(task, corpus, seed, download, out), chosen, out, sets=sets, preset=sizes), out)


def systems() -> None:
    width = max(map(len, SYSTEMS))
    for name, system in SYSTEMS.items():
        print(f"{name:{width}}  {system.summary}")


def export(task: str, corpus: str | None, out: str, sets: str | None, seed: int, download: bool) -> None:
    for folder in data.export(
        _task(task, corpus, seed, download, out), out, sets=None if sets is None else listed(sets)
    ):
        print(folder)


def _task(task: str, corpus: str | None, seed: int, download: bool, out: str) -> data.Task:
    require_writable(out, "choose another --out")  # Before a long download.
    if task != "aurora2":
        return getattr(data, task)(data.download(corpus) if download else corpus, seed)
    if download or corpus is None:
        raise InputError("AURORA-2 is licensed, and cannot be downloaded; give your copy with --corpus DIR")
    return data.aurora2(corpus, seed)


def _show(results: Results, out: str) -> None:
    print(f"Word accuracy (%), with 95% intervals\n{results}\n{results.run['notes'][0]}")
    print(f"Report: {Path(out) / 'report.html'}")
