"""Three enhancers whose parameters are trained on the recognition loss. Each is a worked example of `learn`."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxasr import recipes
from jaxasr.core._batches.padding import bucket
from jaxasr.core._checks import require_range
from jaxasr.core._sampling import seeded
from jaxasr.core._transform import Transform, chain
from jaxasr.data import Utterance
from jaxasr.enhance import nmf, particles
from jaxasr.enhance.particles import Motion, ParticleFilter
from jaxasr.enhance.stereo import PiecewiseLinear
from jaxasr.systems._builders.gmm import CHAIN, alignments, baseline
from jaxasr.systems._builders.nmf import NMFSettings, enhancer
from jaxasr.systems._builders.stereo import StereoSettings, joint_gmm
from jaxasr.systems._builders.tracking import SpeechSettings, published_filter
from jaxasr.systems._context import Context, part
from jaxasr.systems._data import clean_context, training_utterances
from jaxasr.systems._front_end import without_enhancers
from jaxasr.systems._settings import Family, RunSettings

Parameters = TypeVar("Parameters")
Leaves = dict[str, Array]

_DEVELOPMENT_SHARE = 0.15
_BATCH_UTTERANCES = 4  # Those of a step of `recipes.learn_stage`, so that the last step is full.
_PARTICLES = 25
_SLOPE_PACE = 0.2  # Against the biases': slopes are many, and would learn the training noise.
_FILTER_SHARE = 0.15  # Of the preset's audio: the filter has few parameters, and is slow.


class LearningSettings(Family, prefix="learning"):
    """Training a stage by gradient.

    Attributes:
        seconds: How much noisy audio it is trained on: in all by `learn`, and in each round by `learn_tracker`.
    """

    seconds: int = 6000


LEARNING = *CHAIN, RunSettings, LearningSettings


def learn(
    context: Context,
    build: Callable[[Parameters], Transform],
    parameters: Parameters,
    optimizer: optax.GradientTransformation,
    *,
    seconds: float | None = None,
    **criterion: Any,
) -> Parameters:
    """Train a stage's parameters by `recipes.learn_stage`, on multi-condition speech and through the baseline's model.

    Args:
        context: The stage's context.
        build: A function from the parameters to the stage.
        parameters: Any pytree of arrays to start from.
        optimizer: Any optax optimiser.
        seconds: How much audio to train on, by default the preset's `learning.seconds`.
        **criterion: The `scale`, `boost` and `penalty` of `recipes.learn_stage`.

    Returns:
        The parameters with the least loss on the development set, which may be the first ones.
    """
    require_range(
        "seconds", seconds := context.of(LearningSettings).seconds if seconds is None else seconds, 0, above=True
    )
    task, model = context.task, baseline(clean_context(context))
    rest = context.plain.front_end[len(without_enhancers(context.front_end)) :]
    noisy = training_utterances(dataclasses.replace(context, copies=context.of(RunSettings).copies))
    held_out = (utterance for condition in task.conditions("dev") for utterance in task.utterances("dev", condition))
    data = (
        _examples(context, "train", noisy, seconds),
        _examples(context, "dev", held_out, _DEVELOPMENT_SHARE * seconds),
    )
    criterion |= {"seed": task.seed, "progress": context.progress}
    return recipes.learn_stage(*data, model, eqx.Partial(_followed_by, build, rest), parameters, optimizer, **criterion)


def learned_nmf(context: Context, updates: int, rate: float, **criterion: float) -> nmf.NMF:
    """That many unrolled NMF updates, whose bases, sparsities and noise prior are trained by Adam at that rate."""
    return _learned_nmf(context, updates=updates, rate=rate, **criterion)


def learned_filter(context: Context, rate: float) -> ParticleFilter:
    """Polyak's dynamics, with a variance for each band. Blended resampling lets the gradient through."""
    return _learned_filter(context, rate=rate)


def learned_mapping(context: Context, rate: float) -> PiecewiseLinear:
    """Changes to the joint GMM's regressions, in each region's own units. The regions stay as they are."""
    return _learned_mapping(context, rate=rate)


@part("learned NMF", *LEARNING, NMFSettings, dev=True)
def _learned_nmf(context: Context, *, updates: int, **settings: Any) -> nmf.NMF:
    start = enhancer(context, "all", solver=nmf.fast, iterations=updates)
    values = {name: getattr(start, name) for name in ("bases", "noise_sparsity", "pull")}
    values["sparsity"] = jnp.full(start.bases.shape[1], start.sparsity)
    logs = {name: jnp.log(value + 1e-6) for name, value in values.items()}  # Logarithms keep every value positive.
    return _by_adam(context, eqx.Partial(_nmf_from, start), logs, **settings)


def _nmf_from(start: nmf.NMF, logs: Leaves) -> nmf.NMF:
    return dataclasses.replace(start, **jax.tree.map(jnp.exp, logs))


@part("learned filter", *LEARNING, SpeechSettings, dev=True)
def _learned_filter(context: Context, *, rate: float) -> ParticleFilter:
    pieces = {"dynamics": particles.polyak, "resampler": particles.blended, "move": particles.no_move}
    start = published_filter(context, 0.001, particles=_PARTICLES, **pieces)
    bands, seconds = jnp.ones(start.speech.means.shape[1]), _FILTER_SHARE * context.of(LearningSettings).seconds
    values = {
        "variance": 0.001 * bands,
        "scatter": 0.3 * bands,
        "floor": 0.1 * bands,
        "pulls": jnp.array([1 / 7, 2 / 7]),
    }
    return _by_adam(context, eqx.Partial(_filter_from, start), jax.tree.map(jnp.log, values), rate, seconds=seconds)


def _filter_from(start: ParticleFilter, logs: Leaves) -> ParticleFilter:
    values = jax.tree.map(jnp.exp, logs)
    to_cloud, to_average = values["pulls"] / (1 + values["pulls"].sum())  # α and αβ, whose sum must stay under one.
    motion = Motion(values["variance"], to_cloud, to_average / to_cloud)
    return dataclasses.replace(start, motion=motion, scatter=values["scatter"], variance_floor=values["floor"])


@part("learned joint GMM", *LEARNING, StereoSettings, dev=True)
def _learned_mapping(context: Context, *, rate: float) -> PiecewiseLinear:
    start = joint_gmm(context)
    changes = {"slopes": jnp.zeros_like(start.slopes), "biases": jnp.zeros_like(start.biases)}
    return _by_adam(context, eqx.Partial(_mapping_from, start), changes, rate)


def _mapping_from(start: PiecewiseLinear, changes: Leaves) -> PiecewiseLinear:
    units, means = start.regions.deviations(), start.regions.means
    slopes = _SLOPE_PACE * changes["slopes"] * units[:, :, None] / units[:, None]
    biases = changes["biases"] * units - (slopes * means[:, None]).sum(2)
    return dataclasses.replace(start, slopes=start.slopes + slopes, biases=start.biases + biases)


def _by_adam(context: Context, build: Callable[[Leaves], Any], start: Leaves, rate: float, **settings: Any) -> Any:
    return build(
        learn(context, build, start, optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate)), **settings)
    )


def _followed_by(build: Callable[[Any], Transform], rest: Transform, parameters: Any) -> Transform:
    return chain(build(parameters), rest)


def _examples(context: Context, split: str, utterances: Iterable[Utterance], seconds: float) -> list[Any]:
    """A random choice of the utterances that pad to no more than the median one, so that little is padding."""
    task, aligned, batch = context.task, alignments(context, split, baseline), _BATCH_UTTERANCES
    longest = bucket(int(np.median([_samples(one) for one in task.utterances("train")])), task.rate)
    ids = (one.id for one in task.utterances(split))
    states = dict(zip(ids, np.split(aligned.states, np.cumsum(aligned.lengths)[:-1]), strict=True))
    usable = [one for one in utterances if _samples(one) <= longest and (states[one.id][:1] >= 0).any()]
    count = batch * max(round(seconds / np.mean([one.seconds for one in usable]) / batch), 1)
    order = itertools.cycle(seeded(task.seed, "learning", split).permutation(len(usable)))
    chosen = [usable[index] for index in itertools.islice(order, count)]
    return [(frames, one.words, states[one.id]) for frames, one in zip(context.frames(chosen), chosen, strict=True)]


def _samples(utterance: Utterance) -> int:
    return round(utterance.seconds * utterance.rate)
