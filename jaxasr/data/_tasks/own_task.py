"""A task made of a user's recordings and noise."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._errors import InputError, some
from jaxasr.data._augment.noise import NoiseSource, without_silence
from jaxasr.data._corpora.corpus import Recording
from jaxasr.data._corpora.folders import audio_files
from jaxasr.data._tasks.overlap import has_seen
from jaxasr.data._tasks.own_speech import survey, utterances_of
from jaxasr.data._tasks.own_splits import held_out, sharing_audio
from jaxasr.data._tasks.own_words import MOST_UNWEIGHTED, in_case_of, spelled, vocabulary_of, with_words_of
from jaxasr.data._tasks.task import SPLITS, Task
from jaxasr.data._utterance import Utterance
from jaxasr.hmm import LanguageModel, kneser_ney
from jaxasr.io import read_audio
from jaxasr.io.files import PathLike

NARROW, WIDE = 8000, 16000
MOST_WORDS = 5000
_MOST_REUSED = 100
_MOST_NOISES = 4
_NOISE_CUTS = 0.8, 0.9
_STAND_IN = (
    "The language model was made from text that includes the held-out transcripts. Tuning and every figure therefore "
    "use one of the same order that is estimated from the training transcripts alone."
)


@dataclasses.dataclass(frozen=True, eq=False)
class OwnTask(Task):
    """`_unused` is the test speakers' other speech. `_estimated` n-grams come from the training transcripts."""

    _unused: Sequence[Utterance] = dataclasses.field(default=(), repr=False, kw_only=True)
    _estimated: bool = dataclasses.field(default=False, repr=False, kw_only=True)

    def for_training(self) -> Task:
        train, model = [*self._speech["train"], *self._speech["test"], *self._unused], self.language_model
        if model is not None and self._estimated:
            model = kneser_ney([one.words for one in train], model.order, vocabulary=model.vocabulary)
        noises = dict(self._noises)
        for name in self._noise_names("test"):
            pairs = zip(noises["dev", name].clips, noises.pop(("test", name)).clips, strict=True)
            noises["dev", name] = NoiseSource(list(map(np.concatenate, pairs)))
        speech = {**self._speech, "train": train, "test": []}
        return dataclasses.replace(self, _speech=speech, _noises=noises, language_model=model, _unused=())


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
    """Build a task from your recordings. Everything that is wrong with them is listed in one error.

    A tenth of the utterances, at most 100, are held out as the development set, and a tenth of the rest, at most 500,
    as the test set. With a lexicon and five speakers or more, whole speakers are held out. A word's last two examples
    are not, nor is audio that another utterance shares, so a small corpus may have no test set. `models.train` needs
    none, and trains on that speech too.

    More than half an hour of audio is not held in memory, but read from its files when it is needed. On several hosts,
    each reads only its own shard of the files.

    Args:
        recordings: Transcribed utterances of 0.1 to 120 s, such as `read_corpus` returns.
        noise: Files or folders of noise, which become set A. Of each file, a tenth is for tuning and another tenth
            for testing.
        lexicon: Each word's pronunciations, as sequences of phones. Without it, whole words are modelled. The
            transcripts are put in its spelling. Their words that it lacks are named in a warning, and are trained as a
            garbage model.
        language_model: An n-gram model, whose words in the lexicon are then the vocabulary. Without one, up to 300
            words may follow each other freely, and more get a trigram model of the training transcripts. If it has
            seen the held-out transcripts, it becomes the task's `withheld_language_model`.
        rate: The task's sample rate in Hz. By default it is 16 kHz, or 8 kHz if any recording has less than 16 kHz.
        seed: Fixes the held-out sets, and the noise that is mixed into each utterance.
        progress: Show progress on standard error.
    """
    recordings, problems = spelled(recordings, lexicon)
    if missing := [recording.id for recording in recordings if recording.words is None]:
        problems.insert(0, f"missing transcripts: {some(missing)}; add them, or remove those recordings")
    vocabulary = sorted({word for recording in recordings for word in recording.words or ()})
    if language_model is not None and vocabulary:
        language_model = in_case_of(set(vocabulary) if lexicon is None else lexicon, language_model)
        lexicon = lexicon and with_words_of(language_model, lexicon)
        if lexicon is None and (lacking := [word for word in vocabulary if not language_model.can_score(word)]):
            problems.append(f"the language model has neither <unk> nor {some(lacking)}; add them")
    surveys = survey(recordings, progress)
    problems += [found.problem for found in surveys if found.problem]
    if problems:
        raise InputError(" | ".join(problems[:20]) + f" | and {len(problems) - 20} more" * (len(problems) > 20))
    if not vocabulary or (lexicon is None and len(vocabulary) > MOST_WORDS):
        raise InputError(
            f"the transcripts have {len(vocabulary)} different words; give from 1 to {MOST_WORDS}, or a lexicon"
        )
    rate = rate or (WIDE if min(found.rate for found in surveys) >= WIDE else NARROW)
    utterances, shared = utterances_of(recordings, surveys, rate), sharing_audio(recordings, surveys)
    rest, dev, _ = held_out(utterances, "development", seed, shared, by_speaker=lexicon is not None)
    train, test, unused = held_out(rest, "test", seed, shared, by_speaker=lexicon is not None)
    texts, withheld = [one.words for one in train], None
    many_words = lexicon is not None and sum(word in lexicon for word in vocabulary) > MOST_UNWEIGHTED
    vocabulary = vocabulary if lexicon is None else vocabulary_of(vocabulary, lexicon, language_model)
    estimate = kneser_ney(texts, vocabulary=lexicon) if language_model is None and many_words else None
    if language_model is not None and any(
        has_seen(language_model, [one.words for one in own], texts) for own in (dev, test)
    ):
        warnings.warn(f"{_STAND_IN} A saved model gets yours.", stacklevel=2)
        withheld, listed = language_model, set(vocabulary).intersection(language_model.vocabulary)
        estimate = kneser_ney(texts, withheld.order, vocabulary=sorted(listed))
    noises = _noises([noise] if isinstance(noise, str | Path) else noise, rate)  # type: ignore[arg-type]
    return OwnTask(
        "own",
        seed,
        rate,
        tuple(vocabulary),
        {"A": tuple(dict.fromkeys(name for _, name in noises))} if noises else {},
        (_test_note(train, test), *[_STAND_IN] * (withheld is not None)),
        {"train": train, "dev": dev or [one for one in train if one.words][:_MOST_REUSED], "test": test},
        noises,
        lexicon,
        estimate or language_model,
        withheld_language_model=withheld,
        _unused=unused,
        _estimated=estimate is not None,
    )


def _test_note(train: Sequence[Utterance], test: Sequence[Utterance]) -> str:
    is_new = {one.speaker for one in train}.isdisjoint(one.speaker for one in test)
    speakers = "Its speakers are new" if is_new else "Its speakers may be in the training set too"
    return f"The test set is {len(test)} of your utterances, which were used for nothing else. {speakers}."


def _noises(paths: Sequence[PathLike], rate: int) -> dict[tuple[str, str], NoiseSource]:
    """Group the files into at most four noises. Each file is cut into a part for each split."""
    files = [file for path in map(Path, paths) for file in (audio_files(path) or [path] if path.is_dir() else [path])]
    clips: dict[tuple[str, str], list[np.ndarray]] = {}
    for index, file in enumerate(files):
        samples = without_silence(read_audio(file, rate).unpadded(), rate)
        if len(samples) < rate // 2:
            raise InputError(f"{file} has under half a second of noise; give a longer recording")
        for split, part in zip(
            SPLITS, np.split(samples, [int(cut * len(samples)) for cut in _NOISE_CUTS]), strict=True
        ):
            clips.setdefault((split, f"noise{index % _MOST_NOISES + 1}"), []).append(part)
    return {place: NoiseSource(segments) for place, segments in clips.items()}
