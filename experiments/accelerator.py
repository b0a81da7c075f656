"""Run jaxasr on the device that JAX finds, check each result against the CPU's, and print a table.

    python experiments/accelerator.py [--minutes 8] [--tiny] [ROW ...]

The device and the CPU work side by side, each on half of the cores. Every row runs in new processes, so one that fails
or hangs loses no other. This process never starts JAX's backend, because a TPU serves one process at a time.
The main job uses the recordings if JAXASR_DATA has them. The exit status is 1 unless every row passes its check.
"""

import argparse
import concurrent.futures
import csv
import dataclasses
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxasr.io.files import data_folder

JOBS = Path(__file__).with_name("accelerator_jobs.py")
README_SYSTEMS = "baseline,subtraction,vts,multi"


class Measurement(NamedTuple):
    """The values to compare, the time with compilation, the time of a repeat without it, and what was done."""

    values: Any
    first_seconds: float
    seconds: float | None = None
    work: str = ""


@dataclasses.dataclass(frozen=True)
class Side:
    """Runs processes on the device or on the CPU, in a folder of its own. `speech` is what the job `survey` found."""

    folder: Path
    environment: dict[str, str]
    deadline: float
    row_seconds: float
    tiny: bool
    speech: dict[str, Any] = dataclasses.field(default_factory=dict)

    def python(self, *arguments: Any, cache: str) -> tuple[str, float]:
        """A process's output and its wall time. Processes share compiled code and models only through `cache`."""
        self.folder.mkdir(exist_ok=True)
        command, start = [sys.executable, *map(str, arguments)], time.monotonic()
        if start >= self.deadline:
            raise subprocess.TimeoutExpired(command, 0)
        environment = self.environment | {"JAXASR_CACHE": str(self.folder / cache)}
        limit = min(self.deadline - start, self.row_seconds)
        process = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=limit, check=True)
        return process.stdout, time.monotonic() - start

    def job(self, *arguments: Any, cache: str) -> tuple[Any, float]:
        output, seconds = self.python(JOBS, "tiny" if self.tiny else "full", *arguments, cache=cache)
        return json.loads(output.splitlines()[-1]), seconds


def main_job(side: Side) -> Measurement:
    out = side.folder / "readme-run"
    if side.speech["recorded"]:
        arguments = "benchmark", "digits", "--systems", README_SYSTEMS, "--out", out
        seconds, work = side.python("-m", "jaxasr", *arguments, cache="readme")[1], "the README's command"
    else:
        seconds = side.job("systems", README_SYSTEMS, "standard", out, cache="readme")[1]
        work = "the README's systems on SYNTHETIC speech, not on the recordings"
    return Measurement(_accuracies(out), seconds, work=work)


def recognize(side: Side) -> Measurement:
    command = "-m", "jaxasr", "recognize", side.speech["file"]
    (words, first), (again, second) = (side.python(*command, cache="recognize") for _ in range(2))
    return Measurement([words, again], first, second, "one short file, in two processes")


def system(name: str, side: Side) -> Measurement:
    seconds = side.job("systems", name, "quick", out := side.folder / f"{name}-run", cache="systems")[1]
    accuracies = _accuracies(out)
    return Measurement(accuracies, seconds, work=f"synthetic speech; mean accuracy {np.mean(accuracies):.1f}")


def kernel(name: str, side: Side) -> Measurement:
    return Measurement(*side.job(name, cache=name)[0])


def repeated_training(side: Side) -> Measurement:
    """Each process compiles for itself, because XLA may choose a GPU's kernels by timing them."""
    (first, seconds), (second, _) = (side.job("digests", cache=f"repeat-{number}") for number in range(2))
    return Measurement([name for name in first if first[name] != second[name]], seconds, work=", ".join(first))


def points_apart(most: float, found: Any, expected: Any) -> tuple[bool, str]:
    gap = np.abs(np.subtract(found, expected)).max()
    return bool(gap <= most), f"{gap:.2f} points (at most {most})"


def relative_error(most: float, found: Any, expected: Any) -> tuple[bool, str]:
    error = np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)
    return bool(error <= most), f"{error:.0e} (at most {most:.0e})"


def same_words(found: Any, expected: Any) -> tuple[bool, str]:
    return (True, "the same words") if found == expected else (False, f"{found}, not {expected}")


def same_bits(changed: list[str], _: Any) -> tuple[bool, str]:
    return not changed, f"other bits in {', '.join(changed)}" if changed else "the same bits twice"


class Row(NamedTuple):
    measure: Callable[[Side], Measurement]
    check: Callable[[Any, Any], tuple[bool, str]]


# Networks' products are rounded on an accelerator, and the least rounding can change which particles survive.
KERNELS = dict.fromkeys(["gmm", "baum-welch", "viterbi", "mfcc", "nmf-update"], 1e-3)
KERNELS |= {"particle-filter-unpruned": 0.1, "dnn-train": 2e-2, "low-rank": 2e-2}
SYSTEMS = {"jgmm": 1, "qgmm+mllr": 1, "nmf": 1, "pf-polyak": 2, "svd3-bmmi": 3, "jgmm-mmi": 2, "tdnn": 3}
ROWS = {
    "readme": Row(main_job, functools.partial(points_apart, 0.5)),
    "recognize": Row(recognize, same_words),
    **{
        name: Row(functools.partial(kernel, name), functools.partial(relative_error, most))
        for name, most in KERNELS.items()
    },
    "repeat": Row(repeated_training, same_bits),
    **{
        name: Row(functools.partial(system, name), functools.partial(points_apart, most))
        for name, most in SYSTEMS.items()
    },
}


def table_row(name: str, device: Measurement | str, cpu: Measurement | str) -> tuple[bool, list[str]]:
    """Whether the row passes, and its cells. In place of a measurement, a side may have the reason that it has none."""
    cells = [name]
    for side in device, cpu:
        times = [None, None] if isinstance(side, str) else [side.first_seconds, side.seconds]
        cells += ["" if seconds is None else f"{seconds:.3g}" for seconds in times]
    if isinstance(device, str):
        return False, [*cells, "", f"FAILED on the device: {device}", ""]
    if isinstance(cpu, str):
        return False, [*cells, "", f"UNCHECKED, since the CPU failed: {cpu}", device.work]
    passed, difference = ROWS[name].check(device.values, cpu.values)
    ratio = (cpu.seconds or cpu.first_seconds) / (device.seconds or device.first_seconds)
    return passed, [*cells, f"{ratio:.1f}", f"{'ok' if passed else 'DIFFERS'}: {difference}", device.work]


def attempt(name: str, side: Side) -> Measurement | str:
    try:
        return ROWS[name].measure(side)
    except subprocess.TimeoutExpired:
        return "out of time"
    except subprocess.CalledProcessError as error:
        print(f"{name}, on the {side.folder.name}:\n{error.stderr[-3000:]}", file=sys.stderr)
        return f"exit status {error.returncode}"


def compare(names: list[str], minutes: float, tiny: bool, folder: Path) -> bool:
    environment = os.environ | {"JAXASR_DATA": str(data_folder())}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    device = Side(folder / "device", environment, time.monotonic() + 60 * minutes, 30 * minutes, tiny)
    try:
        found = device.job("survey", folder / "short.wav", cache="survey")[0]
    except subprocess.SubprocessError as error:
        raise SystemExit(f"jaxasr could not start on the device: {error}\n{getattr(error, 'stderr', '')}") from None
    device = dataclasses.replace(device, speech=found)
    on_cpu = environment | {"JAX_PLATFORMS": "cpu", "JAXASR_PATHS": "cpu"}
    sides, halves = (device, dataclasses.replace(device, folder=folder / "cpu", environment=on_cpu)), _halves()
    print(f"{found['devices']} against {len(halves[1]) or 'the same'} CPU cores, with JAX {found['jax']}.")
    print("Times are in seconds: the first run, which compiles, and a later one. The ratio is of the last of these.\n")
    print(f"| Row | Device | again | CPU | again | Ratio | Check | Work |\n{'|---' * 8}|", flush=True)
    queues = [concurrent.futures.ThreadPoolExecutor(1, initializer=_pin, initargs=(cores,)) for cores in halves]
    verdicts = []
    try:
        runs = [
            [queue.submit(attempt, name, side) for queue, side in zip(queues, sides, strict=True)] for name in names
        ]
        for name, pair in zip(names, runs, strict=True):
            passed, cells = table_row(name, *(run.result() for run in pair))
            verdicts.append(passed)
            print(f"| {' | '.join(cells)} |", flush=True)
    finally:
        for queue in queues:
            queue.shutdown(wait=False, cancel_futures=True)
    return all(verdicts)


def _accuracies(out: Path) -> list[float]:
    """The mean of each system on each set."""
    groups: dict[tuple[str, str], list[float]] = {}
    for row in csv.DictReader((out / "results.csv").read_text("utf-8").splitlines()):
        groups.setdefault((row["system"], row["set"]), []).append(float(row["accuracy"]))
    return [float(np.mean(group)) for group in groups.values()]


def _halves() -> list[list[int]]:
    """The cores of the two sides. Only Linux can assign them."""
    cores = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
    return [cores[: len(cores) // 2] or cores, cores[len(cores) // 2 :]]


def _pin(cores: list[int]) -> None:
    """It holds for the calling thread, and for the processes that the thread starts."""
    if cores:
        os.sched_setaffinity(0, cores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--minutes", type=float, default=8, help="the time limit, of which a process may take half")
    parser.add_argument("--tiny", action="store_true", help="use sizes that only show that the rows run")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"unknown row {unknown.pop()}; the choices are {', '.join(ROWS)}")
    with tempfile.TemporaryDirectory() as folder:
        passed = compare(list(dict.fromkeys(options.rows or ROWS)), options.minutes, options.tiny, Path(folder))
    sys.exit(not passed)


if __name__ == "__main__":
    main()
