"""A task: speech and noise in three splits, mixed on demand and fixed by a seed."""

import collections
import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._sampling import seeded, spread
from jaxasr.data._augment.mixing import Mixture
from jaxasr.data._augment.noise import NoiseSource
from jaxasr.data._lazy_audio import MixturePart
from jaxasr.data._utterance import CLEAN, Condition, Utterance, at_speed
from jaxasr.hmm import LanguageModel

SPLITS = ("train", "dev", "test")
TRAINING_SNRS = (20, 15, 10, 5)
TEST_SNRS = (20, 15, 10, 5, 0)


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Speech and noise in the splits "train", "dev" and "test", as `digits`, `an4` and `synthetic_digits` return them.

    A noisy utterance depends only on the seed, its id and its condition, so every system is given the same audio.

    Attributes:
        name: The task's name, such as "digits".
        seed: Fixes the noise that is mixed into each utterance.
        rate: The sample rate in Hz.
        vocabulary: The words that can be recognised.
        sets: The names of the noises in each noisy test set.
        notes: The caveats that a reader of its results must know, and the credits for the data.
        _speech: The clean utterances of each split.
        _noises: The source of each noise, by split and name.
        lexicon: Each word's pronunciations. With a lexicon phones are modelled, and without one whole words are.
        language_model: An n-gram model of the word sequences. Without one, any word may follow any other.
        withheld_language_model: A user's model that has seen the held-out transcripts, and for which `language_model`
            therefore stands in. `models.train` puts it into the model after tuning.
    """

    name: str
    seed: int
    rate: int
    vocabulary: tuple[str, ...]
    sets: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]
    _speech: Mapping[str, Sequence[Utterance]] = dataclasses.field(repr=False)
    _noises: Mapping[tuple[str, str], NoiseSource] = dataclasses.field(repr=False)
    lexicon: Mapping[str, Sequence[Sequence[str]]] | None = dataclasses.field(default=None, repr=False)
    language_model: LanguageModel | None = dataclasses.field(default=None, repr=False)
    withheld_language_model: LanguageModel | None = dataclasses.field(default=None, repr=False, kw_only=True)
    _rotation: int = dataclasses.field(default=1, repr=False, kw_only=True)

    def for_set(self, name: str) -> "Task":
        """Return the task on which systems are trained and tuned for one test set.

        Only `an4` and `libri` train separately for each set. Every other task returns itself.

        Args:
            name: "clean", or a key of `sets`.
        """
        require_known("set", name, ("clean", *self.sets))
        return self

    def for_training(self) -> "Task":
        """Return the task for a model that will not be tested on it. `own_task` then trains on its test speech too."""
        return self

    def conditions(self, split: str, sets: str | Sequence[str] | None = None) -> list[Condition]:
        """List a split's conditions: clean speech, and then each noise that the split has at each SNR.

        Args:
            split: "train", "dev" or "test".
            sets: The sets whose conditions are listed, as a list or as "clean,A". By default all are listed.
        """
        sets = set_names(sets)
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
        """Return a split's utterances with noise mixed in. Unless `rotated`, every condition has the same.

        Args:
            split: "train", "dev" or "test".
            condition: The noise and SNR, such as one of `conditions(split)`. By default the speech is clean.
        """
        require_known("split", split, SPLITS)
        if condition.noise is not None:
            require_known(f"{split} noise", condition.noise, self._noise_names(split))
        if (condition.noise is None) != (condition.snr is None):
            raise InputError(f"{condition} needs both a noise and an SNR, or neither; take one from conditions()")
        return [self._mixed(split, utterance, condition) for utterance in self.references(split, condition)]

    def references(self, split: str, condition: Condition = CLEAN) -> Sequence[Utterance]:
        """Return the clean utterances of which `utterances` gives noisy copies.

        Args:
            split: "train", "dev" or "test".
            condition: One of `conditions(split)`.
        """
        speech = self._spoken(split, condition)
        if self._rotation == 1 or split == "train" or condition not in (noisy := self._noisy_conditions(split)):
            return speech
        first = noisy.index(condition) % self._rotation
        return [speech[(first + step) % len(speech)] for step in range(0, len(speech), self._rotation)]

    def stereo(self, copies: int = 1) -> Iterator[Utterance]:
        """Yield stereo training data: noisy copies of the training utterances, each with its clean speech.

        Args:
            copies: The number of different noisy training conditions that each utterance is mixed in. All the
                conditions get an equal share of the utterances.
        """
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
        """Return the task with smaller development and test sets. The training set is unchanged.

        Args:
            utterances: The most that each of the two keeps. They are evenly spaced over its list.
        """
        require_range("the limit on utterances", utterances, 1)
        speech = dict(self._speech)
        for split in ("dev", "test"):
            speech[split] = spread(speech[split], utterances)
        return dataclasses.replace(self, _speech=speech)

    def shortened(self, hours: float) -> "Task":
        """Return the task with a smaller training set. The development and test sets are unchanged.

        Args:
            hours: About how much speech it keeps. The utterances are evenly spaced over its list.
        """
        require_range("the hours of training speech", hours, 0, above=True)
        train = self._speech["train"]
        count = math.ceil(3600 * hours / np.mean([one.seconds for one in train]))
        return dataclasses.replace(self, _speech={**self._speech, "train": spread(train, count)})

    def rotated(self, turns: int) -> "Task":
        """Return the task with fewer development and test utterances in each noisy condition.

        The conditions take turns, so a set still has all the utterances and speakers, which `limited` loses.

        Args:
            turns: Each condition gets one in so many of the utterances.
        """
        require_range("the number of turns", turns, 1)
        return self if turns == self._rotation else dataclasses.replace(self, _rotation=turns)

    def augmented(self, speeds: Sequence[float]) -> "Task":
        """Return the task with speed-perturbed copies of the speakers who have little training data.

        These are the speakers with under half of an equal share of the words. Without the copies, a few speakers with
        many words take most of the Gaussians, and the WER on unseen speakers is higher.

        Args:
            speeds: Factors from 0.5 to 2. Each utterance gets a copy at each, which also shifts pitch and formants.
        """
        require_range("speeds", speeds, 0.5, 2)
        train, words = self._speech["train"], collections.Counter[str]()
        for utterance in train:
            words[utterance.speaker] += len(utterance.words)
        scarce = [utterance for utterance in train if words[utterance.speaker] < words.total() / len(words) / 2]
        copies = [at_speed(utterance, speed) for speed in speeds for utterance in scarce]
        return dataclasses.replace(self, _speech={**self._speech, "train": [*train, *copies]})

    @property
    def training_noise(self) -> str:
        """Whether acoustic models are trained on noisy copies: "always" (and only on them), "never" or "by system"."""
        return "by system"

    def _spoken(self, split: str, condition: Condition) -> Sequence[Utterance]:
        return self._speech[split]

    def _noisy_conditions(self, split: str) -> list[Condition]:
        return [condition for condition in self.conditions(split) if condition != CLEAN]

    def _noise_names(self, split: str) -> list[str]:
        return [noise for noise_split, noise in self._noises if noise_split == split]

    @property
    def recorded(self) -> Mapping[Condition, Sequence[Utterance]]:
        """The clean utterances of each test condition that is not a copy of the clean test set, as in AURORA-2."""
        noisy = self._noisy_conditions("test") if self._rotation > 1 else []
        return {condition: self.references("test", condition) for condition in noisy}

    @functools.cached_property
    def fingerprints(self) -> dict[str, str]:
        """For each split, a digest of everything that its audio and transcripts depend on."""
        return self._digests()

    def _digests(self) -> dict[str, str]:
        digests = {split: hashlib.sha256(repr((self.seed, self.rate, self.vocabulary)).encode()) for split in SPLITS}
        for split, utterances in self._speech.items():
            for utterance in utterances:
                samples = (
                    utterance.clean.tobytes()
                    if (lazy_audio := utterance._lazy_audio) is None
                    else lazy_audio.digest.encode()
                )
                digests[split].update(repr(utterance).encode() + samples)
        for split in SPLITS[1:] if self._rotation > 1 else ():
            digests[split].update(repr((self._rotation, self.conditions(split))).encode())
        for (split, name), source in self._noises.items():
            for clip in source.clips:
                digests[split].update(name.encode() + clip.tobytes())
        return {split: digest.hexdigest()[:32] for split, digest in digests.items()}

    def _mixed(self, split: str, utterance: Utterance, condition: Condition) -> Utterance:
        if condition.noise is None or condition.snr is None:
            return utterance
        source, snr = self._noises[split, condition.noise], condition.snr

        def mixture() -> Mixture:
            random = functools.partial(seeded, self.seed, utterance.id, condition.name)
            return Mixture(utterance.clean, source, random, utterance._level - snr)

        parts: Any
        if utterance._lazy_audio is None:
            parts = MixturePart(drawn := mixture(), 0), MixturePart(drawn, 1)
        else:
            parts = utterance._lazy_audio.parts(lambda: mixture().parts(), 2)
        return dataclasses.replace(utterance, clean=parts[0], noise=parts[1], condition=condition)


def set_names(sets: str | Sequence[str] | None) -> Sequence[str] | None:
    return [name.strip() for name in sets.split(",") if name.strip()] if isinstance(sets, str) else sets
