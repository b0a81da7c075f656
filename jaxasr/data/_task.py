"""A task: speech and noise in three splits, mixed on demand and fixed by a seed."""

import collections
import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import soxr

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import seeded, spread
from jaxasr.data._levels import active_level, mix_at, on_pcm_grid
from jaxasr.data._noise import NoiseSource
from jaxasr.hmm import LanguageModel

SPLITS = ("train", "dev", "test")
TRAINING_SNRS = (20, 15, 10, 5)
TEST_SNRS = (20, 15, 10, 5, 0)


class Condition(NamedTuple):
    """One noise at one SNR. The default is clean speech."""

    set: str = "clean"
    noise: str | None = None
    snr: float | None = None

    @property
    def name(self) -> str:
        """`{set}-{noise}-{snr}`, as in file names."""
        return f"{self.set}--" if self.snr is None else f"{self.set}-{self.noise}-{self.snr:g}"


CLEAN = Condition()


@dataclasses.dataclass(frozen=True, eq=False)
class Utterance:
    """A transcribed recording. `clean` and `noise` add up to `audio`; noisy copies keep the clean one's `id`."""

    id: str
    speaker: str
    corpus: str
    words: tuple[str, ...]
    rate: int
    clean: np.ndarray = dataclasses.field(repr=False)
    noise: np.ndarray | None = dataclasses.field(default=None, repr=False)
    condition: Condition = CLEAN
    ears: tuple[np.ndarray, np.ndarray] | None = dataclasses.field(default=None, repr=False)
    """In a room: the speech and the noise, each with a column for each ear."""

    @property
    def audio(self) -> Frames:
        """What a system hears."""
        return Frames(self.clean if self.noise is None else self.clean + self.noise, None, "waveform", self.rate)

    @property
    def sources(self) -> Frames:
        """What an oracle hears: the speech and the noise, as two columns."""
        noise = np.zeros_like(self.clean) if self.noise is None else self.noise
        return Frames(np.column_stack([self.clean, noise]), None, "sources", self.rate)

    @property
    def binaural(self) -> Frames:
        """What a two-channel system hears. Outside a room, both ears hear `audio`."""
        both = np.column_stack([self.audio.values] * 2) if self.ears is None else self.ears[0] + self.ears[1]
        return Frames(both, None, "binaural", self.rate)

    @property
    def seconds(self) -> float:
        return len(self.clean) / self.rate

    @functools.cached_property
    def _level(self) -> float:
        return active_level(self.clean, self.rate)


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """What `digits`, `an4` and `synthetic_digits` return. Splits are `train`, `dev` and `test`.

    A noisy utterance depends only on the seed, its id and its condition, so every system hears the same audio.
    """

    name: str
    seed: int
    rate: int
    vocabulary: tuple[str, ...]
    sets: Mapping[str, tuple[str, ...]]
    """The noises in each noisy set."""
    notes: tuple[str, ...]
    """What a reader of its figures must know, and whom the data is owed to."""
    _speech: Mapping[str, Sequence[Utterance]] = dataclasses.field(repr=False)
    _noises: Mapping[tuple[str, str], NoiseSource] = dataclasses.field(repr=False)
    lexicon: Mapping[str, Sequence[Sequence[str]]] | None = dataclasses.field(default=None, repr=False)
    """Each word's pronunciations. With them the models are of phones, and otherwise of whole words."""
    language_model: LanguageModel | None = dataclasses.field(default=None, repr=False)
    """Without one, any word may follow any other."""

    def for_set(self, name: str) -> "Task":
        """The task that trains and tunes systems for one set. Only `an4` has one for each; the others are their own."""
        require_known("set", name, ("clean", *self.sets))
        return self

    def conditions(self, split: str, sets: Sequence[str] | None = None) -> list[Condition]:
        """Clean speech, then each noise that the split has at each SNR. `sets` picks among them."""
        require_known("split", split, SPLITS)
        for name in sets or ():
            require_known("set", name, ("clean", *self.sets))
        noisy = [
            Condition(name, noise, snr)
            for name, noises in self.sets.items()
            for noise in noises
            if (split, noise) in self._noises
            for snr in (TRAINING_SNRS if split == "train" else TEST_SNRS)
        ]
        return [condition for condition in [CLEAN, *noisy] if sets is None or condition.set in sets]

    def utterances(self, split: str, condition: Condition = CLEAN) -> list[Utterance]:
        """The split's utterances, in the same order in every condition."""
        require_known("split", split, SPLITS)
        if condition.noise is not None:
            require_known(f"{split} noise", condition.noise, self._noise_names(split))
        if (condition.noise is None) != (condition.snr is None):
            raise InputError(f"{condition} needs both a noise and an SNR, or neither; take one from conditions()")
        return [self._mixed(split, utterance, condition) for utterance in self._speech[split]]

    def stereo(self, copies: int = 1) -> Iterator[Utterance]:
        """Each training utterance in `copies` different noisy environments, all of which get an equal share."""
        environments, speech = self.conditions("train")[1:], self._speech["train"]
        if not environments:
            raise InputError("this system trains on noisy copies of the speech; give recordings of noise with --noise")
        require_range("copies", copies, 1, len(environments))
        random = seeded(self.seed, "environments")
        firsts = random.permutation(len(speech))
        for step in random.permutation(len(environments))[:copies]:
            for first, utterance in zip(firsts, speech, strict=True):
                yield self._mixed("train", utterance, environments[(first + step) % len(environments)])

    def limited(self, utterances: int) -> "Task":
        """The task with at most this many development and test utterances, evenly spread over each list."""
        require_range("the limit on utterances", utterances, 1)
        speech = dict(self._speech)
        for split in ("dev", "test"):
            speech[split] = spread(speech[split], utterances)
        return dataclasses.replace(self, _speech=speech)

    def augmented(self, speeds: Sequence[float]) -> "Task":
        """The task with more training speech from the speakers who have under half of an equal share of it.

        Each of their utterances gets a copy at each of `speeds`, which also shifts pitch and formants. Otherwise a
        few speakers with many words take most of the Gaussians, and new voices are recognised worse.
        """
        require_range("speeds", speeds, 0.5, 2)
        train, words = self._speech["train"], collections.Counter[str]()
        for utterance in train:
            words[utterance.speaker] += len(utterance.words)
        scarce = [each for each in train if words[each.speaker] < words.total() / len(words) / 2]
        copies = [at_speed(utterance, speed) for speed in speeds for utterance in scarce]
        return dataclasses.replace(self, _speech={**self._speech, "train": [*train, *copies]})

    @property
    def training_noise(self) -> str:
        """Whether acoustic models train on noisy copies: `always` and on nothing else, `never`, or `by system`."""
        return "by system"

    def _noise_names(self, split: str) -> list[str]:
        return [noise for own, noise in self._noises if own == split]

    @property
    def recorded(self) -> Mapping[Condition, Sequence[Utterance]]:
        """The clean utterances of each test condition that is not a copy of the clean test set."""
        return {}

    @functools.cached_property
    def fingerprints(self) -> dict[str, str]:
        """A digest of all that each split's audio and words depend on."""
        return self._digests()

    def _digests(self) -> dict[str, str]:
        digests = {split: hashlib.sha256(repr((self.seed, self.rate, self.vocabulary)).encode()) for split in SPLITS}
        for split, utterances in self._speech.items():
            for utterance in utterances:
                digests[split].update(repr(utterance).encode() + utterance.clean.tobytes())
        for (split, name), source in self._noises.items():
            for clip in source.clips:
                digests[split].update(name.encode() + clip.tobytes())
        return {split: digest.hexdigest()[:32] for split, digest in digests.items()}

    def _mixed(self, split: str, utterance: Utterance, condition: Condition) -> Utterance:
        if condition.noise is None or condition.snr is None:
            return utterance
        random = seeded(self.seed, utterance.id, condition.name)
        noise = self._noises[split, condition.noise].draw(random, len(utterance.clean))
        clean, noise = mix_at(utterance.clean, noise, utterance._level - condition.snr)
        return dataclasses.replace(utterance, clean=on_pcm_grid(clean), noise=on_pcm_grid(noise), condition=condition)


def at_speed(utterance: Utterance, speed: float) -> Utterance:
    samples = on_pcm_grid(soxr.resample(utterance.clean, utterance.rate * speed, utterance.rate))
    return dataclasses.replace(utterance, id=f"{utterance.id}-speed{speed:g}", clean=samples)
