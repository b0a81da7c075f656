"""Training a front-end stage on the recognition loss, through a fixed acoustic model and decoding graph."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
import optax

from jaxasr import nnet
from jaxasr.core._batches.padding import bucket, stack_frames
from jaxasr.core._devices.dispatch import safe_vmap
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform, chain
from jaxasr.hmm import Topology, mmi, stack_graphs
from jaxasr.io import Progress
from jaxasr.recipes._gmm import Trained
from jaxasr.recipes._mmi import criterion

Parameters = TypeVar("Parameters")
Example = tuple[Frames, Sequence[str], np.ndarray]

_BATCH_UTTERANCES = 4


def learn_stage(
    train: Sequence[Example],
    dev: Sequence[Example],
    model: Trained,
    build: Callable[[Parameters], Transform],
    parameters: Parameters,
    optimizer: optax.GradientTransformation,
    *,
    scale: float = 0.1,
    boost: float = 0.1,
    penalty: float = 0.0,
    rounds: int = 4,
    seed: int = 0,
    progress: bool = False,
) -> Parameters:
    """Train a front end's parameters by boosted MMI, in one pass over the data. The acoustic model stays as it is.

    Args:
        train: For each noisy utterance: the frames that the front end takes, its words, and the HMM state of each
            frame of its features. All are padded to the longest, so that one shape compiles.
        dev: Development utterances, likewise.
        model: The acoustic model that the loss is computed through.
        build: A function from the parameters to the whole transform between those frames and the model's features.
        parameters: Any pytree of arrays to start from.
        optimizer: Any optax optimiser.
        scale: The acoustic scale, κ.
        boost: The boosting factor, b.
        penalty: The insertion penalty of the competing sentences. Without one, most of them insert words into pauses,
            which a front end can fight by suppressing too much.
        rounds: The number of parts that the pass is cut into. The development loss is measured after each.
        seed: The seed of the front end's random draws.
        progress: Show progress on standard error.

    Returns:
        The parameters with the least development loss, which may be the first ones.
    """
    if not (train and dev):
        raise InputError("learning a stage needs training and development utterances; give at least one of each")
    goal, shown = criterion(model, (states for *_, states in train), scale, boost), Progress(progress)
    goal = dataclasses.replace(goal, denominator=goal.denominator.with_penalty(scale * penalty))
    loss = eqx.Partial(_loss, build, model.hmm.emissions, goal)
    capacity = max(bucket(int(frames.length), frames.rate) for frames, _, _ in [*train, *dev])
    batches, development = (_batches(examples, model.topology, capacity) for examples in (train, dev))
    rounds, key = min(rounds, len(batches)), jax.random.key(seed)
    with shown.over([loss], "learning a stage by boosted MMI"):
        best, losses = nnet.fit(parameters, loss, optimizer, lambda i: batches[i::rounds], development, rounds, key=key)
    shown.say(f"  development loss by round: {np.round(losses, 4).tolist()}")
    return best


def _loss(
    build: Any, emissions: Any, goal: mmi.Criterion, parameters: Any, batch: mmi.Batch, key: Any
) -> tuple[Any, Any]:
    keys = jax.random.split(jax.random.key(0) if key is None else key, len(batch.states))
    features = safe_vmap(chain(build(parameters)), batch.frames, keys)
    batch = batch._replace(frames=features, states=batch.states[:, : features.capacity])
    return nnet.sequence_loss(emissions, batch, criterion=goal)


def _batches(examples: Sequence[Example], topology: Topology, capacity: int) -> list[mmi.Batch]:
    size = _BATCH_UTTERANCES
    frames, words, states = zip(*examples, strict=True)
    count = -(-len(examples) // size) * size
    whole = mmi.Batch(
        stack_frames(frames, count, capacity),
        stack_graphs([topology.transcript(words[index % len(words)]) for index in range(count)], 64),
        stack_frames(list(map(Frames, states)), count, round(100 * capacity / frames[0].rate)).values,
    )
    return [jax.tree.map(lambda leaf, at=start: leaf[at : at + size], whole) for start in range(0, count, size)]
