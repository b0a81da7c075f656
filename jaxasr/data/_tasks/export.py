"""Exporting a task's test audio as Kaldi data directories."""

import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxasr.core._errors import InputError
from jaxasr.data._tasks.task import Task
from jaxasr.data._utterance import Utterance
from jaxasr.io import Progress, write_audio
from jaxasr.io.files import PathLike, require_writable, write_atomically
from jaxasr.io.text import table_text

_STAMP = ".fingerprint"


def export(task: Task, out: PathLike, *, sets: str | Sequence[str] | None = None, progress: bool = True) -> list[Path]:
    """Write a Kaldi data directory, `out/{set}-{noise}-{snr}/`, for each test condition.

    The audio is, sample for sample, what the benchmark's systems are tested on. Each directory is created atomically.

    Args:
        task: The task whose test split is exported.
        out: The folder to write into.
        sets: The names of the test sets to export, such as "clean" and "A". By default all are exported.
        progress: Whether to report progress on standard error.

    Returns:
        The directories, in the order of `task.conditions("test", sets)`.
    """
    conditions, stamp = task.conditions("test", sets), task.fingerprints["test"]
    out = require_writable(out, "choose another --out").resolve()
    folders = [out / condition.name for condition in conditions]
    for folder in folders:
        if folder.exists() and not ((folder / _STAMP).is_file() and (folder / _STAMP).read_text() == stamp):
            raise InputError(f"{folder} exists and is not an export of this audio; remove it or choose another --out")
    with Progress(progress).over(conditions, f"exporting to {out}") as tracked:
        for condition in tracked:
            folder, utterances = out / condition.name, task.utterances("test", condition)
            if folder.exists():
                _write(folder, folder, utterances, stamp)
                continue
            draft = out / f".{condition.name}.{os.getpid()}.tmp"
            try:
                _write(draft, folder, utterances, stamp)
                draft.rename(folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    return folders


def _write(draft: Path, folder: Path, utterances: list[Utterance], stamp: str) -> None:
    by_speaker: dict[str, list[str]] = {}
    for utterance in utterances:
        write_audio(draft / "wav" / f"{utterance.id}.wav", utterance.audio)
        by_speaker.setdefault(utterance.speaker, []).append(utterance.id)
    tables: dict[str, Iterable[tuple[str, Sequence[str]]]] = {
        "wav.scp": [(utterance.id, [str(folder / "wav" / f"{utterance.id}.wav")]) for utterance in utterances],
        "text": [(utterance.id, utterance.words) for utterance in utterances],
        "utt2spk": [(utterance.id, [utterance.speaker]) for utterance in utterances],
        "utt2dur": [(utterance.id, [f"{utterance.seconds:.6f}"]) for utterance in utterances],
        "spk2utt": by_speaker.items(),
    }
    for name, rows in tables.items():
        write_atomically(draft / name, table_text(sorted(rows)))
    write_atomically(draft / _STAMP, stamp)
