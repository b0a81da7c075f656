"""A task made of a user's recordings and noise."""

import collections
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import seeded
from jaxasr.data._conditioning import conditioned
from jaxasr.data._corpus import Recording, read_each
from jaxasr.data._noise import NoiseSource, without_silence
from jaxasr.data._reading import audio_files
from jaxasr.data._task import Task, Utterance
from jaxasr.io import read_audio, resample
from jaxasr.io.files import PathLike

NARROW, WIDE = 8000, 16000
LONGEST_SECONDS, SHORTEST_SECONDS = 120, 0.1
MOST_WORDS = 5000
_DEV_SHARE, _MOST_DEV = 0.1, 100
_MOST_NOISES = 4
_TRAINING_SHARE = 0.8


def own_task(
    recordings: Sequence[Recording],
    *,
    noise: PathLike | Sequence[PathLike] = (),
    lexicon: Mapping[str, Sequence[Sequence[str]]] | None = None,
    rate: int | None = None,
    seed: int = 0,
) -> Task:
    """A task to train on. A tenth of the utterances, at most 100, become its development set, and its test set too.

    `noise` names files or folders, which become set A. `rate` is by default 16 kHz, or 8 kHz if any recording has less.
    All that is wrong with the recordings is listed in one error.
    """
    spoken, problems, lowest = [], [], WIDE
    if missing := [own.id for own in recordings if own.words is None]:
        problems.append(f"missing transcripts: {some(missing)}; add them, or remove those recordings")
    vocabulary = sorted({word for own in recordings for word in own.words or ()})
    if lexicon is not None and (unknown := [word for word in vocabulary if word not in lexicon]):
        problems.append(f"words missing from the lexicon: {some(unknown, 30)}; add them")
    for recording, audio, own_rate in read_each(recordings, rate or WIDE):
        if isinstance(audio, InputError):
            problems.append(str(audio))
        elif not SHORTEST_SECONDS <= (seconds := int(audio.length) / audio.rate) <= LONGEST_SECONDS:
            limits = f"{SHORTEST_SECONDS} to {LONGEST_SECONDS} s"
            problems.append(f"{recording.id} lasts {seconds:g} s; for training, give segments of {limits}")
        else:
            spoken.append((recording, audio))
            lowest = min(lowest, own_rate)
    if problems:
        raise InputError(" | ".join(problems[:20]) + f" | and {len(problems) - 20} more" * (len(problems) > 20))
    if not 0 < len(vocabulary) <= MOST_WORDS:
        raise InputError(f"the transcripts have {len(vocabulary)} different words; give from 1 to {MOST_WORDS}")
    rate = rate or (WIDE if lowest >= WIDE else NARROW)
    train, dev = _split([_utterance(*each, rate) for each in spoken], seed)
    noises = _noises([noise] if isinstance(noise, str | Path) else noise, rate)  # type: ignore[arg-type]
    sets = {"A": tuple(dict.fromkeys(name for _, name in noises))} if noises else {}
    notes = ("The test set is the development set, on which the settings were chosen.",)
    return Task(
        "own", seed, rate, tuple(vocabulary), sets, notes, {"train": train, "dev": dev, "test": dev}, noises, lexicon
    )


def _utterance(recording: Recording, audio: Frames, rate: int) -> Utterance:
    samples = conditioned(resample(audio, rate).unpadded(), rate)
    samples /= max(np.abs(samples).max(), 1)
    return Utterance(recording.id, recording.speaker or "", "own", recording.words or (), rate, samples)


def _split(utterances: list[Utterance], seed: int) -> tuple[list[Utterance], list[Utterance]]:
    """No word loses its last two examples. A corpus with nothing to spare is its own development set."""
    left, dev = collections.Counter(word for each in utterances for word in set(each.words)), set[int]()
    for index in seeded(seed, "development").permutation(len(utterances)).tolist():
        words = set(utterances[index].words)
        if len(dev) < min(_DEV_SHARE * len(utterances), _MOST_DEV) and words and all(left[word] > 2 for word in words):
            dev.add(index)
            left.subtract(words)
    train = [each for index, each in enumerate(utterances) if index not in dev]
    return train, [utterances[index] for index in sorted(dev)] or [each for each in train if each.words][:_MOST_DEV]


def _noises(paths: Sequence[PathLike], rate: int) -> dict[tuple[str, str], NoiseSource]:
    """The files are dealt into a few noises. The end of each is kept from training."""
    files = [file for path in map(Path, paths) for file in (audio_files(path) or [path] if path.is_dir() else [path])]
    clips: dict[tuple[str, str], list[np.ndarray]] = {}
    for index, file in enumerate(files):
        samples = without_silence(read_audio(file, rate).unpadded(), rate)
        if len(samples) < rate // 2:
            raise InputError(f"{file} has under half a second of noise; give a longer recording")
        train, rest = np.split(samples, [int(_TRAINING_SHARE * len(samples))])
        for split, part in ("train", train), ("dev", rest), ("test", rest):
            clips.setdefault((split, f"noise{index % _MOST_NOISES + 1}"), []).append(part)
    return {place: NoiseSource(own) for place, own in clips.items()}
