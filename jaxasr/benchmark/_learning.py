"""Training a front-end stage on the recognition loss, through the baseline's acoustic model and decoder."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from jaxasr import nnet
from jaxasr.benchmark._baseline import baseline_front_end
from jaxasr.benchmark._gmm_chain import alignments, baseline
from jaxasr.benchmark._sequence_training import criterion
from jaxasr.benchmark._speech import clean_bench
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._checks import require_range
from jaxasr.core._dispatch import safe_vmap
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import for_device
from jaxasr.core._padding import bucket, stack_frames
from jaxasr.core._sampling import seeded
from jaxasr.core._transform import Transform, chain
from jaxasr.data import Utterance
from jaxasr.features._modes import is_plain
from jaxasr.hmm import AcousticModel, mmi, stack_graphs

Parameters = TypeVar("Parameters")

_ROUNDS, _BATCH_UTTERANCES = 4, 4
_DEVELOPMENT_SHARE = 0.15


def learn(
    bench: Workbench,
    build: Callable[[Parameters], Transform],
    parameters: Parameters,
    optimizer: optax.GradientTransformation,
    *,
    seconds: float | None = None,
    scale: float = 0.1,
    boost: float = 0.1,
    penalty: float = 0.0,
) -> Parameters:
    """Descend the boosted MMI loss of the stage `build(parameters)`, placed after the workbench's front end.

    It hears `seconds` of multi-condition training speech, by default the preset's. The acoustic model stays the
    baseline's. The result is the parameters with the least loss on the development set, which may be the first ones.

    `penalty` is the insertion penalty of the competing sentences. Without one, most of them insert words into
    pauses, which a stage can fight by suppressing too much.
    """
    seconds = bench.preset.learning_seconds if seconds is None else seconds
    require_range("seconds", seconds, 0, above=True)
    trained, task = baseline(clean_bench(bench)), bench.task
    rest = baseline_front_end(task.rate)[sum(map(is_plain, bench.front_end.stages)) :]
    goal = criterion(trained, scale, boost)
    goal = dataclasses.replace(goal, denominator=goal.denominator.with_penalty(scale * penalty))
    loss = eqx.Partial(_loss, build, rest, trained.hmm.emissions, goal)
    longest = bucket(int(np.median([len(own.clean) for own in task.utterances("train")])), task.rate)
    heard = dataclasses.replace(bench, _copies=bench.preset.copies)._training()
    batches = _batches(bench, "train", heard, longest, seconds)
    heard = (own for condition in task.conditions("dev") for own in task.utterances("dev", condition))
    development = _batches(bench, "dev", heard, longest, _DEVELOPMENT_SHARE * seconds)
    rounds = min(_ROUNDS, len(batches))
    with bench._progress.over([loss], "learning a stage by boosted MMI"):
        parameters, losses = nnet.fit(
            parameters, loss, optimizer, lambda index: batches[index::rounds], development, rounds, key=bench.key
        )
    bench._progress.say(f"  development loss by round: {np.round(losses, 4).tolist()}")
    return parameters


def _loss(
    build: Callable[[Any], Transform],
    rest: Transform,
    emissions: AcousticModel,
    goal: mmi.Criterion,
    parameters: Any,
    batch: mmi.Batch,
    key: PRNGKeyArray | None,
) -> tuple[Array, Array]:
    front_end = chain(build(parameters), rest)
    keys = jax.random.split(jax.random.key(0) if key is None else key, len(batch.states))
    features = safe_vmap(front_end, batch.frames, keys)
    heard = batch._replace(frames=features, states=batch.states[:, : features.capacity])
    return nnet.sequence_loss(emissions, heard, criterion=goal)


def _batches(bench: Workbench, split: str, heard: Iterable[Utterance], longest: int, seconds: float) -> list[mmi.Batch]:
    """A random choice of the utterances of up to `longest` samples, so that one shape compiles."""
    labels, clean, size = (
        alignments(bench, split, baseline),
        bench.task.utterances(split),
        for_device(_BATCH_UTTERANCES),
    )
    states = dict(zip((own.id for own in clean), np.split(labels.states, np.cumsum(labels.lengths)[:-1]), strict=True))
    usable = [own for own in heard if len(own.clean) <= longest and (states[own.id][:1] >= 0).any()]
    count = size * max(round(seconds / np.mean([own.seconds for own in usable]) / size), 1)
    order = seeded(bench.task.seed, "learning", split).permutation(len(usable))
    chosen = [usable[index] for index in itertools.islice(itertools.cycle(order), count)]
    frames, duration = bench.frames(chosen), longest / bench.task.rate
    batch = mmi.Batch(
        stack_frames(frames, count, round(duration * frames[0].rate)),
        stack_graphs([labels.topology.transcript(own.words) for own in chosen], 64),
        stack_frames([Frames(states[own.id]) for own in chosen], count, round(100 * duration)).values,
    )
    return [jax.tree.map(lambda leaf, at=start: leaf[at : at + size], batch) for start in range(0, count, size)]
