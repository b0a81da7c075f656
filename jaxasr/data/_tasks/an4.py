"""The `an4` task: speech in a noisy, reverberant room, after CHiME-2's second track. docs/benchmark.md defines it."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, some
from jaxasr.data._augment.noise import NoiseSource
from jaxasr.data._manifest import listed
from jaxasr.data._tasks.recordings import AN4_SPEECH, Recordings, an4_entries
from jaxasr.data._tasks.room_task import (
    NOISE,
    RATE,
    RESPONSES,
    ROOM,
    ROOM_CREDITS,
    ROOM_FILES,
    ROOM_NOTE,
    RoomTask,
    household_noises,
)
from jaxasr.data._tasks.task import SPLITS, Task
from jaxasr.data._utterance import Utterance, at_speed
from jaxasr.io import read_arpa, read_lexicon
from jaxasr.io.files import PathLike, data_folder

SNRS = (9, 6, 3, 0, -3, -6)

_LEXICON, _MODEL = "an4/etc/an4.dic", "an4/etc/an4.lm"
AN4_FILES = (*AN4_SPEECH, _LEXICON, _MODEL, *ROOM_FILES)
"""Patterns of every file that the task reads."""
_NOTES = (
    "The test speakers are unseen. Each system is trained and tuned once for clean and once for room.",
    ROOM_NOTE,
    f"Speech: AN4 (Carnegie Mellon University, BSD-style licence). {ROOM_CREDITS}",
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _An4(RoomTask):
    snrs = SNRS

    def augmented(self, speeds: Sequence[float]) -> Task:
        """Every AN4 speaker has little data, so each is copied at every speed. Each copy counts as a new speaker."""
        require_range("speeds", speeds, 0.5, 2)
        train = self._speech["train"]
        copies = [
            dataclasses.replace(at_speed(utterance, speed), speaker=f"{utterance.speaker}-speed{speed:g}")
            for speed in speeds
            for utterance in train
        ]
        return dataclasses.replace(self, _speech={**self._speech, "train": [*train, *copies]})


def an4(root: PathLike | None = None, seed: int = 0) -> Task:
    """Build the `an4` task: 16 kHz speech with a lexicon and a language model, clean and in a noisy room.

    Args:
        root: The data folder. By default it is `JAXASR_DATA`, or else where `download` puts the recordings.
        seed: Fixes the noise that is mixed into each utterance.

    Returns:
        A task with the sets "clean" and "room". Systems are trained separately for each; see `Task.for_set`.
    """
    recordings = Recordings(data_folder(root))
    recordings.require(listed(*AN4_FILES))
    lexicon, model = read_lexicon(recordings.checked(_LEXICON)), read_arpa(recordings.checked(_MODEL))
    entries = an4_entries(recordings)
    if missing := [word for entry in entries for word in entry.words if word not in lexicon]:
        raise InputError(f"{recordings.root / _LEXICON} lacks {some(missing)}; add their pronunciations")
    held_out = sorted({entry.speaker for entry in entries if "an4test" not in entry.path})[::7]
    speech: dict[str, list[Utterance]] = {split: [] for split in SPLITS}
    talkers: dict[tuple[str, str], list[np.ndarray]] = {}
    for path, speaker, words in sorted(entries, key=lambda entry: (entry.speaker, entry.path)):
        split = "test" if "an4test" in path else "dev" if speaker in held_out else "train"
        name, samples = f"{speaker}-{Path(path).stem.split('-')[0]}", recordings.audio(path, RATE)
        speech[split].append(Utterance(name, speaker, "AN4", words, RATE, samples))
        talkers.setdefault((split, speaker), []).append(samples - samples.mean())
    noises = {place: NoiseSource([np.concatenate(clips)]) for place, clips in talkers.items()}
    noises |= household_noises(recordings)
    room, sets = recordings.room(RESPONSES, RATE), {ROOM: (NOISE,)}
    notes = (*recordings.warn_of_changes(), *_NOTES)
    return _An4("an4", seed, RATE, tuple(lexicon), sets, notes, speech, noises, lexicon, model, _room=room)
