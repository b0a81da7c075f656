"""What a system is trained with: the task's training data, and the models that systems share."""

import dataclasses
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxasr.benchmark._cache import Cache
from jaxasr.benchmark._presets import Preset
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.data import Condition, Task, Utterance, map_frames, training_batches
from jaxasr.enhance import component_transitions
from jaxasr.features._modes import is_plain
from jaxasr.hmm import HMM, Graph, Phones, Topology, Triphones, WholeWords, baum_welch
from jaxasr.io import Progress
from jaxasr.mixtures import DiagonalGMM, em, from_kmeans, variance_floor

Value = TypeVar("Value")

_UTTERANCES_AT_ONCE = 1024
_SPEECH_ITERATIONS = 20


@dataclasses.dataclass(frozen=True)
class Workbench:
    """Handed to each `Stage`'s `build`. `front_end` holds the stages that come before it."""

    task: Task
    preset: Preset
    front_end: Chain
    _cache: Cache
    _progress: Progress
    _copies: int = 0
    _hmm: HMM | None = None
    _topology: Topology | None = dataclasses.field(default=None, kw_only=True)
    _seed: int = dataclasses.field(default=0, kw_only=True)
    """Of the front end's draws alone."""

    @property
    def topology(self) -> Topology:
        if self._topology is not None:
            return self._topology
        if self.task.lexicon is None:
            return WholeWords(self.task.vocabulary, self.preset.states_per_word)
        lexicon = {word: self.task.lexicon[word] for word in self.task.vocabulary}
        return Phones(lexicon) if self.task.language_model is None else Triphones(lexicon, self.task.language_model)

    @property
    def hmm(self) -> HMM:
        """The acoustic model so far."""
        if self._hmm is None:
            raise InputError("a front end is built before its acoustic model; put this stage at 'hmm' or 'adaptation'")
        return self._hmm

    @property
    def key(self) -> PRNGKeyArray:
        """The run's seed."""
        return jax.random.key(self.task.seed)

    def frames(self, utterances: Iterable[Utterance]) -> list[Frames]:
        """What `front_end` makes of each utterance. Its key depends only on the seed, its id and its condition."""
        stream, frames, source = iter(utterances), [], source_of(self.front_end)
        while chunk := list(itertools.islice(stream, _UTTERANCES_AT_ONCE)):
            frames += map_frames(self.front_end, [getattr(each, source) for each in chunk], self._keys(chunk))
        return frames

    def speech_model(self, components: int | None = None) -> DiagonalGMM:
        """A mixture of the clean training speech as `front_end` delivers it, by default of the preset's size."""
        size = self.preset.speech_components if components is None else components

        def fit() -> DiagonalGMM:
            with self._progress.over(range(_SPEECH_ITERATIONS), f"fitting {size} Gaussians to clean speech") as each:
                rows = np.concatenate([frames.unpadded() for frames in self.frames(self.task.utterances("train"))])
                floor = variance_floor(rows, 0.001)
                mixture = from_kmeans(self.key, rows, size, floor=floor)
                for _ in each:
                    mixture, _objective = jax.block_until_ready(em.step(mixture, rows, floor))
            return cast(DiagonalGMM, mixture)

        return self._remember("train", ("speech model", size), fit)

    def speech_transitions(self, components: int | None = None) -> Array:
        """How the components of `speech_model` follow each other in the training speech."""
        speech = self.speech_model(components)

        def count() -> Array:
            return component_transitions(speech, self.frames(self.task.utterances("train")))

        return self._remember("train", ("transitions", speech), count)

    def stereo(self) -> dict[Condition, tuple[list[Frames], list[Frames]]]:
        """For each training environment, and last for clean speech: its utterances' targets, and how they are heard.

        They are heard through `front_end`. The targets are the clean speech through it, without its enhancers.
        """
        if is_oracle(self.front_end):
            raise InputError("stereo training cannot follow an oracle; leave one of them out")
        train, environments = self.task.utterances("train"), dict[Condition, tuple[list[Frames], list[Frames]]]()
        targets = self._after(chain(*filter(is_plain, self.front_end.stages))).frames(train)
        heard = [*self.task.stereo(self.preset.copies), *train]
        for utterance, x, y in zip(heard, itertools.cycle(targets), self.frames(heard)):
            clean, noisy = environments.setdefault(utterance.condition, ([], []))
            clean.append(x)
            noisy.append(y)
        return environments

    def training_batches(self) -> list[tuple[Frames, Graph]]:
        """What the system's acoustic model is trained on: its features, with their transcripts' graphs."""
        topology, features = self.topology, self.frames(self._training())
        graphs = [topology.transcript(one.words) for one in self.task.utterances("train")]
        return training_batches(features, graphs * (len(features) // len(graphs)))

    def retrain(self, hmm: HMM) -> HMM:
        """The preset's number of Baum-Welch iterations on `training_batches`, with its variance floor."""
        iterations, fraction = self.preset.iterations, self.preset.variance_floor

        def train() -> HMM:
            with self._progress.over(range(iterations), f"retraining as a {type(hmm.emissions).__name__}") as each:
                model, batches = hmm, self.training_batches()
                floor = variance_floor([frames for frames, _ in batches], fraction)
                for _ in each:
                    model, _objective = baum_welch.step(model, batches, floor)
            return model

        return self._remember("train", ("retrain", hmm, self.topology, iterations, fraction, self._copies), train)

    def _training(self) -> Iterator[Utterance]:
        """The utterances that the acoustic model trains on."""
        if not self._copies or self.task.training_noise != "always":
            yield from self.task.utterances("train")
        if self._copies:
            yield from self.task.stereo(self._copies)

    def _keys(self, utterances: Iterable[Utterance]) -> PRNGKeyArray:
        names = np.array([zlib.crc32(f"{each.id} {each.condition.name}".encode()) for each in utterances], np.uint32)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(self.key, names)
        return jax.vmap(reseeded, (0, None))(keys, np.uint32(self._seed)) if self._seed else keys

    def _after(self, front_end: Chain) -> "Workbench":
        return dataclasses.replace(self, front_end=front_end)

    def _remember(self, split: str, inputs: Any, compute: Callable[[], Value]) -> Value:
        inputs = (inputs, self._seed) if self._seed else inputs
        return self._cache.remember((self.task.fingerprints[split], self.front_end, inputs), compute)


def reseeded(key: PRNGKeyArray, seed: Any) -> PRNGKeyArray:
    """Seed 0 keeps the key, so that an ablation's first row is the benchmark's."""
    return jax.lax.select(seed == 0, key, jax.random.fold_in(key, seed))


def is_oracle(transform: Transform) -> bool:
    return source_of(transform) == "sources"


def source_of(transform: Transform) -> str:
    """The property of an `Utterance` that it takes."""
    taken = [domain for stage in chain(transform).stages[:1] for domain in stage.accepts]
    return next((domain for domain in ("sources", "binaural") if domain in taken), "audio")
