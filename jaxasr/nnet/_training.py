"""Training any pytree by gradient, in rounds, with early stopping and checkpoints."""

import functools
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._dispatch import safe_jit
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._iteration import sum_over
from jaxasr.core._sharding import constrained, localized, mesh_for

Model = TypeVar("Model")
Loss = Callable[[Any, Any, PRNGKeyArray | None], tuple[Array, Array]]

OPTIMIZERS: Mapping[str, Callable[[Any], optax.GradientTransformation]] = MappingProxyType(
    {
        "sgd": optax.sgd,
        "momentum": lambda rate: optax.sgd(rate, 0.9, nesterov=True),
        "adam": optax.adam,
        "adamw": lambda rate: optax.adamw(rate, weight_decay=0.05),
    }
)

_DIVERGED = 10  # A loss that rises by this many times its size at the start, plus one, is not coming back.


class Checkpoint(NamedTuple):
    """All that `train` needs to go on. It holds only arrays and numbers, so `models.save_tree` stores any model's."""

    parameters: list[Array]
    optimizer: list[Array]
    best_parameters: list[Array]
    losses: list[float]
    """On the development set: at the start, and after each round."""
    finished: bool = False

    def best(self, model: Model) -> Model:
        """The model that training began with, at the parameters that had the least development loss."""
        trained, rest = eqx.partition(model, eqx.is_inexact_array)
        return eqx.combine(jax.tree.unflatten(jax.tree.structure(trained), self.best_parameters), rest)


@functools.lru_cache(maxsize=32)  # The same optimiser compiles once.
def optimizer(name: str, first: float, last: float | None = None, steps: int = 1) -> optax.GradientTransformation:
    """One of `OPTIMIZERS`, whose rate falls exponentially from `first` to `last` over `steps`, and stays there."""
    require_known("optimiser", name, OPTIMIZERS)
    require_range("a learning rate", (first, last or first), 0, above=True)
    fall = (last or first) / first
    return OPTIMIZERS[name](lambda count: first * fall ** jnp.minimum(count / max(steps, 1), 1))


def train(
    model: Any,
    loss: Loss,
    optimizer: optax.GradientTransformation,
    batches: Callable[[int], Iterable[Any]],
    development: Iterable[Any] | Callable[[Any], float],
    rounds: int,
    *,
    key: PRNGKeyArray,
    patience: int = 3,
    resume: Checkpoint | None = None,
) -> Iterator[Checkpoint]:
    """Yield a checkpoint after each round over `batches(round)`. Given one to `resume` from, it goes on exactly.

    `loss(model, batch, key)` returns a sum and its number of frames; it gets no key on the `development` batches.
    `development` may also be a function that scores a model, lower being better. Training stops after `patience` rounds
    without a new best. If the loss diverges it stops with a warning, and the last checkpoint has the last good state.
    """
    require_range("rounds", rounds, 1)
    trained, rest = eqx.partition(model, eqx.is_inexact_array)
    start = trained, optimizer.init(trained)
    score = development if callable(development) else _scorer(loss, list(development))
    if resume is None:
        leaves = jax.tree.leaves(trained)
        resume = Checkpoint(leaves, jax.tree.leaves(start[1]), leaves, [float(score(model))])
        if not math.isfinite(resume.losses[0]):
            raise InputError("the loss is not finite before training; check the data and the model for NaN")
    latest, stored = resume, [*resume.parameters, *resume.optimizer]
    if [np.shape(leaf) for leaf in stored] != [np.shape(leaf) for leaf in jax.tree.leaves(start)]:
        raise InputError("the checkpoint is from another model or optimiser; resume with the ones that made it")
    state = jax.tree.unflatten(jax.tree.structure(start), stored)
    while not latest.finished and (done := len(latest.losses) - 1) < rounds:
        round_key, mesh = jax.random.fold_in(key, done), None
        for index, batch in enumerate(batches(done)):
            mesh = mesh if index else mesh_for((state, batch, loss))
            state, value = safe_jit(_step)(mesh, loss, optimizer, rest, state, batch, round_key, np.int32(index))
            if index % 16 == 0 and not math.isfinite(value):  # Waiting also keeps batches from piling up.
                break
        state = state if mesh is None else localized(state)
        losses, parameters = [*latest.losses, float(score(eqx.combine(state[0], rest)))], jax.tree.leaves(state[0])
        finite = all(np.isfinite(leaf).all() for leaf in parameters)
        if not (finite and losses[-1] < losses[0] + _DIVERGED * (abs(losses[0]) + 1)):
            message = f"the loss diverged in round {done + 1}, so training stops at the last good checkpoint"
            warnings.warn(f"{message}; lower the learning rate", stacklevel=2)
            latest = latest._replace(finished=True)
        else:
            stale = len(losses) - 1 - int(np.argmin(losses))
            best = latest.best_parameters if stale else parameters
            latest = Checkpoint(parameters, jax.tree.leaves(state[1]), best, losses, stale >= patience)
        yield latest


def fit(model: Model, *arguments: Any, **options: Any) -> tuple[Model, list[float]]:
    """Run `train`, with the same arguments, to its end. Returns the best model, and the development losses."""
    last: Any = options.get("resume")
    for checkpoint in train(model, *arguments, **options):
        last = checkpoint
    return last.best(model), last.losses


def _scorer(loss: Loss, batches: list[Any]) -> Callable[[Any], float]:
    def score(model: Any) -> float:
        total, frames = sum_over(lambda batch: safe_jit(operator.call)(loss, model, batch, None), batches)
        return float(total / frames)

    return score


def _step(
    mesh: Any, loss: Loss, optimizer: Any, rest: Any, state: Any, batch: Any, key: PRNGKeyArray, index: np.int32
) -> Any:
    state, batch = constrained(mesh, state, by_row=False), constrained(mesh, batch, by_row=True)

    def mean_loss(trained: Any) -> Array:
        total, frames = loss(eqx.combine(trained, rest), batch, jax.random.fold_in(key, index))
        return total / jnp.maximum(frames, 1)

    trained, moments = state
    value, gradients = jax.value_and_grad(mean_loss)(trained)
    changes, moments = optimizer.update(gradients, moments, trained)
    # Weight decay must not reach what has no gradient, such as a Hybrid's priors.
    changes = jax.tree.map(lambda change, own: change * (own.ndim > 1 or own.any()), changes, gradients)
    return constrained(mesh, ((optax.apply_updates(trained, changes), moments), value), by_row=False)
