"""The `digits` task: connected digits in additive noise, after AURORA-2. docs/benchmark.md defines it."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from jaxasr.data._augment.levels import at_speech_level, on_pcm_grid
from jaxasr.data._augment.noise import NoiseSource, without_silence
from jaxasr.data._manifest import listed
from jaxasr.data._tasks.recordings import AN4_SPEECH, FOLDS, Recordings, an4_entries
from jaxasr.data._tasks.strings import join_into_strings
from jaxasr.data._tasks.task import SPLITS, Task
from jaxasr.data._utterance import Utterance
from jaxasr.io.files import PathLike, data_folder

RATE = 8000
VOCABULARY = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE", "OH")
BABBLE_TALKERS = 6

_SETS = {
    "A": ("babble", "helicopter", "rain", "chainsaw"),
    "B": ("coffee_shop", "city", "boat", "train"),
    "N": ("construction", "sea_waves"),
}
_TAKES = {"train": range(10, 50), "dev": range(5, 10), "test": range(5)}
_NOISE_FILES = {
    **{
        (split, name.lower().replace(" ", "_")): f"esc10/* - {name}/{FOLDS[split]}-*.ogg"
        for name in ("Helicopter", "Rain", "Chainsaw", "Sea waves")
        for split in SPLITS
        if (split, name) != ("train", "Sea waves")
    },
    **{("test", name): f"blanket/*/{name.replace('_', '-')}.ogg" for name in _SETS["B"]},
}
_CONSTRUCTION, _CONSTRUCTION_DEV_SECONDS = "construction/sounds/construction.ogg", 60
DIGITS_FILES = (*AN4_SPEECH, "fsdd/*.wav", *_NOISE_FILES.values(), _CONSTRUCTION)
"""Patterns of every file that the task reads."""
_NOTES = (
    "AN4's test speakers are unseen in training; FSDD's six speakers are seen, in other takes.",
    "Set A's kinds of noise are seen in multi-condition training, set B's are never trained or tuned on, "
    "and set N's are non-stationary.",
    "Speech: AN4 (Carnegie Mellon University, BSD-style licence) and the Free Spoken Digit Dataset (Zohar Jackson "
    "and contributors, CC BY-SA 4.0). Noise: ESC-10 (Karol Piczak, CC BY 3.0), Blanket's sounds (public domain, CC0 "
    "and CC BY; see its SOUNDS_LICENSING.md) and a building site (Tomlija, CC BY 3.0).",
)


def digits(root: PathLike | None = None, seed: int = 0) -> Task:
    """Build the `digits` task: 8 kHz connected digits, clean and in the additive noises of sets A, B and N.

    Args:
        root: The data folder. By default it is `JAXASR_DATA`, or else where `download` puts the recordings.
        seed: Fixes how isolated digits are joined into strings, and the noise that is mixed into each utterance.
    """
    recordings = Recordings(data_folder(root))
    recordings.require(listed(*DIGITS_FILES))
    with ThreadPoolExecutor(1) as pool:  # Decoding the long noises leaves Python free for the many short files.
        recorded = pool.submit(_noises, recordings)
        speech, talkers = _an4(recordings)
        for split in SPLITS:
            speech[split] = sorted(speech[split] + _fsdd(recordings, split, seed), key=lambda utterance: utterance.id)
    noises = {(split, "babble"): NoiseSource(talkers[split], BABBLE_TALKERS) for split in SPLITS} | recorded.result()
    notes = (*recordings.warn_of_changes(), *_NOTES)
    return Task("digits", seed, RATE, VOCABULARY, _SETS, notes, speech, noises)


def an4_split(index: int) -> str:
    """The split of the speaker with that index among all of AN4's, sorted."""
    return "test" if index % 3 == 0 else "dev" if index % 9 == 1 else "train"


def _an4(recordings: Recordings) -> tuple[dict[str, list[Utterance]], dict[str, list[np.ndarray]]]:
    """Return, by split, AN4's digit strings, and each speaker's other utterances concatenated to make babble."""
    entries = an4_entries(recordings)
    speech: dict[str, list[Utterance]] = {split: [] for split in SPLITS}
    talkers: dict[str, list[np.ndarray]] = {split: [] for split in SPLITS}
    for index, speaker in enumerate(sorted({entry.speaker for entry in entries})):
        split = an4_split(index)
        others = []
        for path, _, words in (entry for entry in entries if entry.speaker == speaker):
            samples = on_pcm_grid(at_speech_level(recordings.audio(path, RATE), RATE))
            if set(words) <= set(VOCABULARY):
                name = f"{speaker}-{Path(path).stem.split('-')[0]}"
                speech[split].append(Utterance(name, speaker, "AN4", words, RATE, samples))
            else:
                others.append(samples)
        talkers[split] += [np.concatenate(others)] if others else []
    return speech, talkers


def _fsdd(recordings: Recordings, split: str, seed: int) -> list[Utterance]:
    clips: dict[str, list[tuple[str, np.ndarray]]] = {}
    for path in listed("fsdd/*.wav"):
        digit, speaker, take = Path(path).stem.split("_")
        if int(take) in _TAKES[split]:
            clips.setdefault(speaker, []).append((VOCABULARY[int(digit)], recordings.audio(path, RATE)))
    return [string for name in clips for string in join_into_strings(clips[name], name, "FSDD", split, RATE, seed)]


def _noises(recordings: Recordings) -> dict[tuple[str, str], NoiseSource]:
    clips = {
        place: [recordings.audio(path, RATE) for path in listed(pattern)] for place, pattern in _NOISE_FILES.items()
    }
    dev, test = np.split(recordings.audio(_CONSTRUCTION, RATE), [_CONSTRUCTION_DEV_SECONDS * RATE])
    clips |= {("dev", "construction"): [dev], ("test", "construction"): [test]}
    return {place: NoiseSource([without_silence(clip, RATE) for clip in clips[place]]) for place in clips}
