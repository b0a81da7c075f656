"""A task's test audio as Kaldi data directories."""

import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxasr.core._errors import InputError
from jaxasr.data._task import Task, Utterance
from jaxasr.io import Progress, write_audio
from jaxasr.io.files import PathLike, require_writable, write_atomically
from jaxasr.io.text import table_text

_STAMP = ".fingerprint"


def export(task: Task, out: PathLike, *, sets: Sequence[str] | None = None, progress: bool = True) -> list[Path]:
    """Write `out/{set}-{noise}-{snr}/` for each test condition, and return those folders.

    The audio is, sample for sample, what the benchmark's systems hear. A folder appears whole or not at all.
    """
    conditions, stamp = task.conditions("test", sets), task.fingerprints["test"]
    out = require_writable(out, "choose another --out").resolve()
    folders = [out / condition.name for condition in conditions]
    for folder in folders:
        if folder.exists() and not ((folder / _STAMP).is_file() and (folder / _STAMP).read_text() == stamp):
            raise InputError(f"{folder} exists and is not an export of this audio; remove it or choose another --out")
    with Progress(progress).over(conditions, f"exporting to {out}") as each:
        for condition in each:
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
        "wav.scp": [(each.id, [str(folder / "wav" / f"{each.id}.wav")]) for each in utterances],
        "text": [(each.id, each.words) for each in utterances],
        "utt2spk": [(each.id, [each.speaker]) for each in utterances],
        "utt2dur": [(each.id, [f"{each.seconds:.6f}"]) for each in utterances],
        "spk2utt": by_speaker.items(),
    }
    for name, rows in tables.items():
        write_atomically(draft / name, table_text(sorted(rows)))
    write_atomically(draft / _STAMP, stamp)
