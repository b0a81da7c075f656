"""The commands that run the benchmark."""

from pathlib import Path

from jaxasr import data
from jaxasr.benchmark import Results, run
from jaxasr.core._errors import InputError
from jaxasr.io.files import require_writable
from jaxasr.systems import PRESETS, explain, overview, preset_settings, resolve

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
    chosen, sizes = resolve(systems), preset_settings(preset)
    if limit is not None:
        sizes = sizes.changed({"run.utterances": limit})
    _show(run(_task(task, corpus, seed, download, out), chosen, out, sets=sets, preset=sizes), out)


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


def _show(results: Results, out: str) -> None:
    print(f"Word accuracy (%), with 95% intervals\n{results}\n{results.run['notes'][0]}")
    print(f"Report: {Path(out) / 'report.html'}")
