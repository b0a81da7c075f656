"""A task made of a user's recordings and noise."""

import collections
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.core._sampling import seeded, spread
from jaxasr.data._corpus import Recording
from jaxasr.data._folders import audio_files
from jaxasr.data._noise import NoiseSource, without_silence
from jaxasr.data._own_speech import survey, utterances_of
from jaxasr.data._own_words import shared_words, unspelled, vocabulary_and_model
from jaxasr.data._task import Task
from jaxasr.data._utterance import Utterance
from jaxasr.hmm import LanguageModel
from jaxasr.io import read_audio
from jaxasr.io.files import PathLike

NARROW, WIDE = 8000, 16000
MOST_WORDS = 5000
_DEV_SHARE, _MOST_DEV = 0.1, 100
_LEAST_SPEAKERS = 5
_MOST_NOISES = 4
_TRAINING_SHARE = 0.8


def own_task(
    recordings: Sequence[Recording],
    *,
    noise: PathLike | Sequence[PathLike] = (),
    lexicon: Mapping[str, Sequence[Sequence[str]]] | None = None,
    language_model: LanguageModel | None = None,
    rate: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Task:
    """Build a task to train on from your recordings. Everything that is wrong with them is listed in one error.

    A tenth of the utterances, at most 100, are held out as the development set, which is also the test set. With a
    lexicon and five speakers or more, whole speakers are held out. More than
    half an hour of audio is not held in memory, but read from its files when it is needed. On several hosts, each
    reads only its own shard of the files.

    Args:
        recordings: Transcribed utterances of 0.1 to 120 s, such as `read_corpus` returns.
        noise: Files or folders of noise, which become set A.
        lexicon: Each word's pronunciations, as sequences of phones. Without it, whole words are modelled. The
            transcripts' words that it lacks are named in a warning, and are trained as a garbage model.
        language_model: An n-gram model, whose words in the lexicon are then the vocabulary. Without one, up to 300
            words may follow each other freely, and more get a trigram model of the training transcripts.
        rate: The task's sample rate in Hz. By default it is 16 kHz, or 8 kHz if any recording has less than 16 kHz.
        seed: Fixes the development set, and the noise that is mixed into each utterance.
        progress: Show progress on standard error.
    """
    problems = []
    if missing := [recording.id for recording in recordings if recording.words is None]:
        problems.append(f"missing transcripts: {some(missing)}; add them, or remove those recordings")
    vocabulary = sorted({word for recording in recordings for word in recording.words or ()})
    problems += [] if lexicon is None else unspelled(recordings, lexicon)
    shared = shared_words(language_model, vocabulary if lexicon is None else lexicon)
    surveys = survey(recordings, progress)
    problems += [found.problem for found in surveys if found.problem]
    if problems:
        raise InputError(" | ".join(problems[:20]) + f" | and {len(problems) - 20} more" * (len(problems) > 20))
    if not vocabulary or (lexicon is None and len(vocabulary) > MOST_WORDS):
        raise InputError(
            f"the transcripts have {len(vocabulary)} different words; give from 1 to {MOST_WORDS}, or a lexicon"
        )
    rate = rate or (WIDE if min(found.rate for found in surveys) >= WIDE else NARROW)
    utterances = utterances_of(recordings, surveys, rate)
    train, dev = (lexicon is not None and _split_by_speaker(utterances, seed)) or _split(utterances, seed)
    if lexicon is not None:
        vocabulary, language_model = vocabulary_and_model(vocabulary, train, lexicon, shared, language_model)
    noises = _noises([noise] if isinstance(noise, str | Path) else noise, rate)  # type: ignore[arg-type]
    sets = {"A": tuple(dict.fromkeys(name for _, name in noises))} if noises else {}
    notes = ("The test set is the development set, on which the settings were chosen.",)
    return Task(
        "own",
        seed,
        rate,
        tuple(vocabulary),
        sets,
        notes,
        {"train": train, "dev": dev, "test": dev},
        noises,
        lexicon,
        language_model,
    )


def _split_by_speaker(utterances: list[Utterance], seed: int) -> tuple[list[Utterance], list[Utterance]] | None:
    """Speakers in a random order, until there are enough utterances. None may take over twice the share."""
    counts, held = collections.Counter(one.speaker for one in utterances), set[str]()
    speakers, wanted = sorted(counts), min(_DEV_SHARE * len(utterances), _MOST_DEV)
    for index in seeded(seed, "development").permutation(len(speakers)) if len(speakers) >= _LEAST_SPEAKERS else ():
        taken = sum(map(counts.__getitem__, held))
        if taken < wanted and taken + counts[speakers[index]] <= 2 * _DEV_SHARE * len(utterances):
            held.add(speakers[index])
    dev = spread([one for one in utterances if one.speaker in held and one.words], 2 * _MOST_DEV)
    return ([one for one in utterances if one.speaker not in held], dev) if dev else None


def _split(utterances: list[Utterance], seed: int) -> tuple[list[Utterance], list[Utterance]]:
    """Hold out a development set, but never a word's last two examples. If none can be spared, reuse training data."""
    left, dev = collections.Counter(word for utt in utterances for word in set(utt.words)), set[int]()
    for index in seeded(seed, "development").permutation(len(utterances)).tolist():
        words = set(utterances[index].words)
        if len(dev) < min(_DEV_SHARE * len(utterances), _MOST_DEV) and words and all(left[word] > 2 for word in words):
            dev.add(index)
            left.subtract(words)
    train = [utt for index, utt in enumerate(utterances) if index not in dev]
    return train, [utterances[index] for index in sorted(dev)] or [utt for utt in train if utt.words][:_MOST_DEV]


def _noises(paths: Sequence[PathLike], rate: int) -> dict[tuple[str, str], NoiseSource]:
    """Group the files into at most four noises. The last fifth of each file is held out from training."""
    files = [file for path in map(Path, paths) for file in (audio_files(path) or [path] if path.is_dir() else [path])]
    clips: dict[tuple[str, str], list[np.ndarray]] = {}
    for index, file in enumerate(files):
        samples = without_silence(read_audio(file, rate).unpadded(), rate)
        if len(samples) < rate // 2:
            raise InputError(f"{file} has under half a second of noise; give a longer recording")
        train, rest = np.split(samples, [int(_TRAINING_SHARE * len(samples))])
        for split, part in ("train", train), ("dev", rest), ("test", rest):
            clips.setdefault((split, f"noise{index % _MOST_NOISES + 1}"), []).append(part)
    return {place: NoiseSource(segments) for place, segments in clips.items()}
