"""The `libri` task: read English with 6,671 words, after CHiME-2's 5,000-word task. docs/benchmark.md defines it."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from jaxasr.core._errors import InputError
from jaxasr.core._sampling import spread
from jaxasr.data._lazy_audio import LazyAudio
from jaxasr.data._manifest import listed
from jaxasr.data._tasks.librispeech import FORMATS, SPEECH, UTTERANCES, speech_files
from jaxasr.data._tasks.recordings import CURE, Recordings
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
from jaxasr.data._utterance import Condition, Utterance
from jaxasr.hmm import kneser_ney
from jaxasr.io import read_audio, read_lexicon
from jaxasr.io.files import PathLike, data_folder

CMUDICT = "cmudict/cmudict.dict"
LIBRI_FILES = CMUDICT, *ROOM_FILES
"""Patterns of the files that the task reads beside its speech."""

_HELD_OUT = dict.fromkeys(["118", "1737", "1970", "4640", "6848"], "test") | dict.fromkeys(
    ["332", "3526", "7859"], "dev"
)
_DISCOUNT = 0.8
_NOTES = (
    "The language model knows only the training transcripts, so WERs are far above those published for this corpus.",
    f"Each system is trained and tuned once for clean and once for room. {ROOM_NOTE}",
    "Speech: Mini LibriSpeech (Vassil Panayotov and the LibriVox readers, CC BY 4.0). "
    f"Lexicon: CMUdict (Carnegie Mellon University, BSD-style licence). {ROOM_CREDITS}",
)


class _Talker(NamedTuple):
    """A competing talker, whose utterances are read only when they are drawn."""

    utterances: Sequence[Utterance]

    def draw(self, random: np.random.Generator, length: int) -> np.ndarray:
        first = self.utterances[int(random.integers(len(self.utterances)))].clean
        parts = [first[random.integers(len(first)) :]]
        while sum(map(len, parts)) < length:
            parts.append(self.utterances[int(random.integers(len(self.utterances)))].clean)
        return np.concatenate(parts)[:length]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _Libri(RoomTask):
    snrs = 20, 15, 10, 5

    _talkers: Mapping[str, Mapping[str, _Talker]] = dataclasses.field(repr=False)
    _snr_of: Mapping[str, int] = dataclasses.field(repr=False)

    def augmented(self, speeds: Sequence[float]) -> Task:
        """Every speaker has enough data."""
        return self

    def limited(self, utterances: int) -> Task:
        """Each SNR keeps a quarter of them, and at least one."""
        super().limited(utterances)
        speech = dict(self._speech)
        for split in SPLITS[1:]:
            shares = [self._spoken(split, Condition(ROOM, NOISE, snr)) for snr in self.snrs]
            kept = (one for share in shares for one in spread(share, max(utterances // len(shares), 1)))
            speech[split] = sorted(kept, key=lambda one: one.id)
        return dataclasses.replace(self, _speech=speech)

    def stereo(self, copies: int = 1) -> Iterator[Utterance]:
        """Each utterance occurs once in the room, whatever the number of copies."""
        return (
            self._mixed("train", one, Condition(ROOM, NOISE, self._snr_of[one.id])) for one in self._speech["train"]
        )

    @property
    def recorded(self) -> Mapping[Condition, Sequence[Utterance]]:
        return {condition: self.references("test", condition) for condition in self._noisy_conditions("test")}

    def _spoken(self, split: str, condition: Condition) -> Sequence[Utterance]:
        if condition.snr not in (None, *self.snrs):
            raise InputError(f"libri has no utterances at {condition.snr} dB; take a condition from conditions()")
        return [one for one in self._speech[split] if condition.snr in (None, self._snr_of[one.id])]

    def _sources(self, split: str) -> dict[str, Any]:
        return super()._sources(split) | dict(self._talkers[split])


def libri(root: PathLike | None = None, seed: int = 0) -> Task:
    """Build the `libri` task: five hours of read English at 16 kHz, with a lexicon of 6,671 words and a trigram model.

    Args:
        root: The data folder. By default it is `JAXASR_DATA`, or else where `download` puts the recordings.
        seed: Fixes the noise that is mixed into each utterance.

    Returns:
        A task with the sets "clean" and "room". Systems are trained separately for each; see `Task.for_set`.
    """
    recordings = Recordings(data_folder(root))
    recordings.require(listed(*LIBRI_FILES))
    files, speech = speech_files(recordings.root), {split: list[Utterance]() for split in SPLITS}
    if len(files) != UTTERANCES:
        raise InputError(
            f"{recordings.root / SPEECH} has {len(files)} transcribed recordings, not {UTTERANCES}; {CURE}"
        )
    talkers: dict[str, dict[str, Any]] = {split: {} for split in SPLITS}
    for name, (path, words) in sorted(files.items()):
        split = _HELD_OUT.get(speaker := name.split("-")[0], "train")
        speech[split].append(utterance := Utterance(name, speaker, "LibriSpeech", words, RATE, _lazy_audio(path)))  # type: ignore[arg-type]
        talkers[split].setdefault(speaker, _Talker([])).utterances.append(utterance)
    spoken = {word for _, words in files.values() for word in words}
    lexicon = {word: variants for word, variants in cmudict(recordings.checked(CMUDICT)).items() if word in spoken}
    text = [[word for word in one.words if word in lexicon] for one in speech["train"]]
    model = kneser_ney([*text, *([word] for word in lexicon)], discount=_DISCOUNT)
    snrs = {
        one.id: _Libri.snrs[place % len(_Libri.snrs)] for every in speech.values() for place, one in enumerate(every)
    }
    noises, room = household_noises(recordings), recordings.room(RESPONSES, RATE)
    kinds = " and ".join(sorted({FORMATS[path.suffix] for path, _ in files.values()}))
    notes = *recordings.warn_of_changes(), f"The test speakers are unseen, and the speech is {kinds}.", *_NOTES
    parts: Any = {"_room": room, "_talkers": talkers, "_snr_of": snrs}
    return _Libri("libri", seed, RATE, tuple(lexicon), {ROOM: (NOISE,)}, notes, speech, noises, lexicon, model, **parts)


def cmudict(path: PathLike) -> dict[str, list[tuple[str, ...]]]:
    """Read CMUdict in upper case and without stress marks, as `libri` and the model `english` have it.

    Args:
        path: The file `cmudict.dict`.
    """
    plain = functools.cache(lambda phone: phone.rstrip("012"))
    entries = ((word.upper(), variants) for word, variants in read_lexicon(path).items())
    return {word: list(dict.fromkeys(tuple(map(plain, one)) for one in variants)) for word, variants in sorted(entries)}


def _lazy_audio(path: Path) -> LazyAudio:
    @functools.cache
    def stored() -> np.ndarray:  # Decoding is slow, and the whole corpus is 0.6 GB at 16 bits.
        return np.rint(read_audio(path, RATE).unpadded() * 32768).clip(-32768, 32767).astype(np.int16)

    try:
        header, digest = soundfile.info(path), hashlib.sha256(path.read_bytes()).hexdigest()[:32]
    except (OSError, RuntimeError):
        raise InputError(f"{path} cannot be read as audio; {CURE}") from None
    return LazyAudio(lambda: stored() / np.float32(32768), round(header.frames * RATE / header.samplerate), digest, 0)
