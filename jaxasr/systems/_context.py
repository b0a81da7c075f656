"""What a stage is built from, and the two decorators that keep what it learns."""

import dataclasses
import functools
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._devices.device import accelerated
from jaxasr.core._devices.hosts import hosts_in_use, on_owning_hosts
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.data import Task, Utterance
from jaxasr.hmm import HMM, Topology
from jaxasr.systems._cache import Cache
from jaxasr.systems._evaluation.packed import frames_of, takes_lanes
from jaxasr.systems._external.outside import OutsideEnhancer
from jaxasr.systems._front_end import FeatureSettings, baseline_front_end, source_of
from jaxasr.systems._parts import NoData, Part, find, take, wanted_part
from jaxasr.systems._settings import Family, Settings, SomeFamily
from jaxasr.systems._stopwatch import Stopwatch

Function = TypeVar("Function", bound=Callable[..., Any])

_SAMPLES_AT_ONCE, _KEYS_AT_ONCE = 20_000_000, 256


@dataclasses.dataclass(frozen=True)
class Context:
    """What each `Stage` is built from. Make one with `prepare`.

    Attributes:
        task: The data. When a system is added to a saved model, it has only `rate`, `vocabulary` and `seed`.
        settings: The preset.
        front_end: The stages that come before this one.
        cache: Where results are kept between runs.
        progress: Whether recipes show their progress.
        copies: The noisy copies of each utterance that the acoustic model is trained on.
        parts: If given, the parts that stages learn are added to this list. Without data, they are taken from it.
        stopwatch: What accounts for the run's time.
    """

    task: Task
    settings: Settings
    front_end: Chain
    cache: Cache
    progress: bool = False
    copies: int = 0
    parts: list[Part] | None = None
    stopwatch: Stopwatch = dataclasses.field(default_factory=Stopwatch)
    _hmm: HMM | None = None
    _topology: Topology | None = None
    _declared: tuple[type[Family], ...] | None = None

    @property
    def hmm(self) -> HMM:
        """The acoustic model so far, for a stage at `hmm` or `adaptation`."""
        if self._hmm is None:
            raise InputError("a front end is built before its acoustic model; put this stage at 'hmm' or 'adaptation'")
        return self._hmm

    @property
    def key(self) -> PRNGKeyArray:
        """A random key from the task's seed."""
        return jax.random.key(self.task.seed)

    @property
    def reporting(self) -> dict[str, Any]:
        """The arguments `checkpoints` and `progress` for a recipe."""
        return {"checkpoints": self.cache.checkpoints, "progress": self.progress}

    @property
    def plain(self) -> Self:
        """The same context with the baseline's front end, as the preset has it."""
        return self.after(baseline_front_end(self.task.rate, settings=self.settings))

    def of(self, family: type[SomeFamily]) -> SomeFamily:
        """One family's settings.

        Args:
            family: Its class, such as `GMMSettings`.
        """
        assert self._declared is None or family in self._declared, f"a cached result must declare {family.__name__}"
        return self.settings.of(family)

    def after(self, *stages: Transform) -> Self:
        """The same context with another front end.

        Args:
            *stages: The whole front end, from the waveform.
        """
        return dataclasses.replace(self, front_end=chain(*stages))

    def frames(self, utterances: Iterable[Utterance], seed: int = 0) -> list[Frames]:
        """Pass utterances through `front_end`.

        Args:
            utterances: Any of the task's. Each one's random key depends only on the seeds, its id and its condition.
            seed: Another one gives the front end other random draws.
        """
        return [frames for chunk in self.chunks(utterances) for frames in self._frames(chunk, seed)]

    def chunks(self, utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
        """Cut utterances into runs whose audio fits in memory.

        Args:
            utterances: Any of the task's. A generator mixes its noise as the runs are taken.
        """
        stream, most = iter(utterances), _SAMPLES_AT_ONCE
        if accelerated() and self.task.references("train")[0].host is None:  # Chunks on disk are cached by number.
            most *= 4  # Several of its batches, so that the last one's padding matters little.
        while True:
            chunk, samples = [], 0.0
            with self.stopwatch.on("mixing noise"):
                while samples < most and (utterance := next(stream, None)):
                    chunk.append(utterance)
                    samples += utterance.seconds * utterance.rate
            if not chunk:
                return
            yield chunk

    def _through(self, audio: list[Frames], utterances: Sequence[Utterance], seed: int = 0) -> list[Frames]:
        """Outside enhancers run between the compiled stretches, where a failure can name its utterance."""
        keys = utterance_keys(self.key, utterances, seed)
        with self.stopwatch.on("features"):
            for outside, stages in itertools.groupby(
                self.front_end.stages, lambda one: isinstance(one, OutsideEnhancer)
            ):
                if not outside:
                    audio = map_frames(chain(*stages), audio, keys)
                for stage in stages if outside else ():
                    audio = list(map(stage.on, audio, utterances))  # type: ignore[attr-defined]
        return audio

    def _frames(self, utterances: list[Utterance], seed: int) -> list[Frames]:
        """Audio that is not in memory is read only by its own host, which sends the frames to the others."""

        def of(chosen: list[Utterance]) -> list[Frames]:
            if takes_lanes(self.front_end):
                with self.stopwatch.on("features"):
                    return frames_of(self.task, self.cache, self.front_end, chosen)
            with self.stopwatch.on("mixing noise"):
                audio = [getattr(utterance, source_of(self.front_end)) for utterance in chosen]
            return self._through(audio, chosen, seed)

        if hosts_in_use() == 1 or utterances[0].host is None:
            return of(utterances)
        hosts = [utterance.host or 0 for utterance in utterances]
        return on_owning_hosts(hosts, lambda own: of([utterances[index] for index in own]))


def utterance_keys(key: PRNGKeyArray, utterances: Iterable[Utterance], seed: int = 0) -> PRNGKeyArray:
    names = np.array([zlib.crc32(f"{one.id} {one.condition.name}".encode()) for one in utterances], np.uint32)
    blocks = np.resize(names, (-(-len(names) // _KEYS_AT_ONCE), _KEYS_AT_ONCE))  # One shape compiles once.
    data = np.concatenate([_key_data(key, block, np.uint32(seed)) for block in blocks])
    return jax.random.wrap_key_data(jax.device_put(data[: len(names)]))


@jax.jit
def _key_data(key: PRNGKeyArray, names: Any, seed: Any) -> Any:
    return jax.vmap(lambda name: jax.random.key_data(reseeded(jax.random.fold_in(key, name), seed)))(names)


def reseeded(key: PRNGKeyArray, seed: Any) -> PRNGKeyArray:
    """Seed 0 keeps the key, so that an ablation's first row is the benchmark's."""
    return jax.lax.select(seed == 0, key, jax.random.fold_in(key, seed))


def cached(*families: type[Family], dev: bool = False) -> Callable[[Function], Function]:
    """Keep the results of `function(context, **arguments)` in the cache, under all that they can depend on.

    That is the arguments, the front end and its settings, the training data, the split that an argument `split` names
    and, with `dev`, the development data. With `families` it is also their settings, the lexicon, the language model
    and the number of noisy copies. The function cannot read another family's settings.
    """

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def remembered(context: Context, **arguments: Any) -> Any:
            splits = "train", "dev" if dev else arguments.get("split", "train")
            task, data = context.task, [context.task.fingerprints[split] for split in splits]
            words = context._topology, dict(task.lexicon or {}), task.language_model
            model = (list(map(context.of, families)), words, context.copies) if families else ()
            inner = dataclasses.replace(context, parts=None, _declared=families)
            with context.stopwatch.on("training"):
                inputs = function, arguments, context.front_end, context.settings.of(FeatureSettings), data, model
                return context.cache.remember(inputs, lambda: function(inner, **arguments))

        return remembered

    return decorate


def part(
    kind: str, *families: type[Family], dev: bool = False, of_clean_speech: bool = False
) -> Callable[[Function], Function]:
    """As `cached`, for a result that a saved model can hold. `kind` and the arguments' names are in the file format."""

    def decorate(function: Any) -> Any:
        remembered = cached(*families, dev=dev)(function)

        @functools.wraps(function)
        def learned(context: Context, **arguments: Any) -> Any:
            sizes = {f"{one.prefix}.{name}": value for one in families for name, value in vars(context.of(one)).items()}
            wanted = wanted_part(kind, arguments | sizes, context.front_end)
            if isinstance(context.task, NoData):
                return take(context.parts or (), wanted, context.task.system, of_clean_speech)
            value = remembered(context, **arguments)
            if context.parts is not None and find(context.parts, wanted) is None:
                context.parts.append(wanted._replace(value=value))
            return value

        return learned

    return decorate
