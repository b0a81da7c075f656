"""Whole commands in new processes, for speed.py. JAXASR_RELEASE names the Python that has release 4a6c643 installed."""

import csv
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import Race, Timing, peak_bytes, speech_task

from jaxasr import io

JAXASR = sys.executable, "-m", "jaxasr"


class Run(NamedTuple):
    seconds: float
    peak_bytes: int


def start_up() -> Race:
    """Time the recognition of one short file, once its code is compiled, against starting JAX."""
    with tempfile.TemporaryDirectory() as folder:
        io.write_audio(Path(folder, "short.wav"), speech_task().utterances("test")[0].audio)
        commands = [*JAXASR, "recognize", "short.wav"], [sys.executable, "-c", "import jax.numpy as j; j.zeros(1)"]
        ours, floor = np.transpose([[_run(command, folder).seconds for command in commands] for _ in range(8)])
    return Race(
        "starting JAX", "jaxasr recognize on one short file", Timing(None, ours[1:].min(), ours[0]), floor.min()
    )


def demo() -> Race:
    return _against_release("demo")


def readme() -> Race:
    return _against_release("benchmark", "digits", "--systems", "baseline,subtraction,vts,multi")


def large_corpus() -> Race:
    """Time training on 20 hours against 2, which list the same files again under new ids. Linear time gives 0.1."""
    utterances, runs = speech_task().utterances("train"), []
    with tempfile.TemporaryDirectory() as folder:
        for one in utterances:
            io.write_audio(Path(folder, f"{one.id}.wav"), one.audio)
        for hours in 2, 20:
            count = round(hours * 3600 / np.mean([one.seconds for one in utterances]))
            listed = zip(range(count), itertools.cycle(utterances))
            rows = [f"{index},{one.id}.wav,{' '.join(one.words)}\n" for index, one in listed]
            Path(folder, "corpus.csv").write_text("id,path,text\n" + "".join(rows))
            runs.append(_run([*JAXASR, "train", "corpus.csv", "--out", f"{hours}.model"], folder, f"cache-{hours}"))
    small, large = runs
    work = f"20 hours take {large.seconds / small.seconds:.1f} times as long as 2, with peaks of "
    work += f"{large.peak_bytes / 2**30:.2f} and {small.peak_bytes / 2**30:.2f} GiB"
    return Race("a tenth of the corpus", work, Timing(None, large.seconds, large.seconds), small.seconds)


def _against_release(*arguments: str) -> Race:
    """Both start with empty caches."""
    if not (release := os.environ.get("JAXASR_RELEASE")):
        raise SystemExit("set JAXASR_RELEASE to the Python of an environment that has release 4a6c643 installed")
    runs, accuracies = [], []
    for python in sys.executable, release:
        with tempfile.TemporaryDirectory() as folder:
            runs.append(_run([python, "-m", "jaxasr", *arguments, "--out", "out"], folder))
            accuracies.append(_accuracies(Path(folder, "out", "results.csv")))
    (ours, theirs), loss = runs, max(accuracies[1][key] - accuracies[0][key] for key in accuracies[1])
    np.testing.assert_array_less(loss, 0.5)
    work = f"jaxasr {' '.join(arguments)}; no accuracy is lower by more than {loss:.2f}; "
    work += f"peaks of {ours.peak_bytes / 2**30:.1f} and {theirs.peak_bytes / 2**30:.1f} GiB"
    return Race("release 4a6c643", work, Timing(None, ours.seconds, ours.seconds), theirs.seconds)


def _accuracies(results: Path) -> dict[tuple[str, str], float]:
    with results.open() as file:
        groups = itertools.groupby(csv.DictReader(file), lambda row: (row["system"], row["set"]))
        return {key: float(np.mean([float(row["accuracy"]) for row in rows])) for key, rows in groups}


def _run(command: Sequence[Any], folder: str, cache: str = "cache") -> Run:
    start, environment = time.perf_counter(), os.environ | {"JAXASR_CACHE": str(Path(folder, cache))}
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return Run(time.perf_counter() - start, peak_bytes(usage))
