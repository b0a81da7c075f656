"""Gradient training of any pytree, in rounds (epochs), with early stopping and checkpoints."""

import functools
import importlib
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxasr.core._batches.steps import Steps, stacked
from jaxasr.core._checks import require_range
from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._devices.sharding import constrained, localized, mesh_for
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._iteration import sum_over

if TYPE_CHECKING:
    import optax

Model = TypeVar("Model")
Loss = Callable[[Any, Any, PRNGKeyArray | None], tuple[Array, Array]]

OPTIMIZERS: Mapping[str, Callable[[Any], "optax.GradientTransformation"]] = MappingProxyType(
    {
        "sgd": lambda *arguments, **options: _optax().sgd(*arguments, **options),
        "momentum": lambda rate: _optax().sgd(rate, 0.9, nesterov=True),
        "adam": lambda *arguments, **options: _optax().adam(*arguments, **options),
        "adamw": lambda rate: _optax().adamw(rate, weight_decay=_WEIGHT_DECAY),
        "muon": lambda rate: _muon(rate),
    }
)

_WEIGHT_DECAY = 0.05
_MUON_RMS = 0.2  # That of Adam's steps, in units of the rate (Liu et al., 2025).
_DIVERGED = 10  # Training has diverged once the loss has risen by this many times (|initial loss| + 1).
_CHECKED_STEPS = 16  # A round ends early if the loss is not finite at one step in so many.


class Checkpoint(NamedTuple):
    """Everything that `train` needs to resume.

    It holds only arrays and numbers, so `models.save_tree` can store the checkpoint of any model.

    Attributes:
        parameters: The model's floating-point arrays after the latest round, as a flat list.
        optimizer: The optimiser's state, as a flat list.
        best_parameters: The parameters that had the lowest development loss.
        losses: The development loss before training, and after each round.
        finished: Whether training has stopped early, because it ran out of patience or diverged.
    """

    parameters: list[Array]
    optimizer: list[Array]
    best_parameters: list[Array]
    losses: list[float]
    finished: bool = False

    def best(self, model: Model) -> Model:
        """Rebuild the model with the parameters that had the lowest development loss.

        Args:
            model: The model that training began with, which gives the structure.
        """
        trained, rest = eqx.partition(model, eqx.is_inexact_array)
        return eqx.combine(jax.tree.unflatten(jax.tree.structure(trained), self.best_parameters), rest)


@functools.lru_cache(maxsize=32)  # Equal settings give the same object, so a training step compiles once.
def optimizer(
    name: str, first: float, last: float | None = None, steps: int = 1, linear: bool = False
) -> "optax.GradientTransformation":
    """Make an optax optimiser whose learning rate decays, and then stays constant.

    Args:
        name: One of `OPTIMIZERS`: `sgd`, `momentum` (Nesterov's, at 0.9), `adam`, `adamw` (with a weight decay of
            0.05), or `muon` (Jordan et al., 2024), which has the same weight decay and takes the same rates.
        first: The initial learning rate.
        last: The final learning rate. By default the rate does not change.
        steps: The number of updates over which the rate goes from `first` to `last`.
        linear: The rate falls by the same amount at each step. By default it falls by the same factor.
    """
    require_known("optimiser", name, OPTIMIZERS)
    require_range("a learning rate", (first, last or first), 0, above=True)
    decay = (last or first) / first

    def rate(count: Array) -> Array:
        done = jnp.minimum(count / max(steps, 1), 1)
        return first * (1 + (decay - 1) * done if linear else decay**done)

    return OPTIMIZERS[name](rate)


def _muon(rate: Any) -> "optax.GradientTransformation":
    """Matrices take orthogonalised steps of the size of Adam's, however the version of optax would scale them."""
    optax = _optax()

    def sized(step: Array, weights: Array) -> Array:
        if step.ndim != 2:
            return step
        return _MUON_RMS * step * jax.lax.rsqrt(jnp.square(step).mean() + 1e-20) + _WEIGHT_DECAY * weights

    direction = optax.contrib.muon(-1.0), optax.stateless_with_tree_map(sized)
    flat = optax.chain(optax.clip_by_global_norm(2.0), *direction, optax.scale_by_learning_rate(rate))

    def update(gradients: Any, state: Any, parameters: Any) -> tuple[Any, Any]:
        steps, state = flat.update(jax.tree.leaves(gradients), state, jax.tree.leaves(parameters))
        return jax.tree.unflatten(jax.tree.structure(gradients), steps), state

    # optax would call a module that is its labels or its mask, so it is given lists.
    return optax.GradientTransformation(lambda parameters: flat.init(jax.tree.leaves(parameters)), update)


def train(
    model: Any,
    loss: Loss,
    optimizer: "optax.GradientTransformation",
    batches: Callable[[int], Iterable[Any]],
    development: Iterable[Any] | Callable[[Any], float],
    rounds: int,
    *,
    key: PRNGKeyArray,
    patience: int = 3,
    resume: Checkpoint | None = None,
) -> Iterator[Checkpoint]:
    """Train a model by gradient descent, and yield a checkpoint after each round.

    The loop over rounds runs on the host. Consecutive NumPy batches of one shape go to the device together, and it
    steps through them in one call. If the loss diverges, training stops with a warning, and the last checkpoint holds
    the last good state.

    Args:
        model: Any pytree. Its floating-point arrays are trained.
        loss: A function `loss(model, batch, key)` that returns the loss summed over a batch and the number of frames in
            that sum, such as `frame_loss`. On the development batches its key is None.
        optimizer: Any optax optimiser, such as one from `nnet.optimizer`.
        batches: A function from a round's number, counted from 0, to that round's training batches.
        development: Held-out batches, whose loss per frame selects the best model. It may instead be a function that
            scores a model, where lower is better.
        rounds: The largest number of rounds (epochs), including those done before `resume`.
        key: The source of the random draws, such as those of dropout.
        patience: Training stops after this many rounds without a new best development loss.
        resume: A checkpoint of the same model and optimiser, from which training continues exactly.

    Yields:
        The checkpoint after each round.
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
        state = _round(loss, optimizer, rest, state, batches(done), jax.random.fold_in(key, done))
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
    """Run `train` to its end, and return the best model. The loop runs on the host.

    Args:
        model: Any pytree. Its floating-point arrays are trained.
        *arguments: The other positional arguments of `train`: `loss`, `optimizer`, `batches`, `development` and
            `rounds`.
        **options: The keyword arguments of `train`: `key`, and optionally `patience` and `resume`.

    Returns:
        The model with the lowest development loss, and the development losses before training and after each round.

    Example:
        >>> rows, states, key = np.float32([[-2.0], [-1.0], [1.0], [2.0]]), np.array([0, 0, 1, 1]), jax.random.key(0)
        >>> model = nnet.Hybrid(nnet.MLP(1, [4], 2, key=key), rows, states, num_states=2, context=0)
        >>> batches, adam = [(rows, states)] * 20, nnet.optimizer("adam", 0.1)
        >>> model, losses = nnet.fit(model, nnet.frame_loss, adam, lambda _: batches, batches[:1], 2, key=key)
        >>> model.log_posteriors(rows).argmax(1).tolist(), losses[-1] < losses[0]
        ([0, 0, 1, 1], True)
    """
    last: Any = options.get("resume")
    for checkpoint in train(model, *arguments, **options):
        last = checkpoint
    return last.best(model), last.losses


def _scorer(loss: Loss, batches: list[Any]) -> Callable[[Any], float]:
    def score(model: Any) -> float:
        total, frames = sum_over(lambda batch: safe_jit(operator.call)(loss, model, batch, None), batches)
        return float(total / frames)

    return score


class _Descent(NamedTuple):
    """The parameters with the optimiser's state, the steps taken in this round, and whether the loss is finite."""

    state: Any
    taken: Any
    finite: Any


def _round(loss: Loss, optimizer: Any, rest: Any, state: Any, batches: Iterable[Any], key: PRNGKeyArray) -> Any:
    descent, mesh = _Descent(state, np.int32(0), np.True_), None
    for index, steps in enumerate(stacked(batches)):
        mesh = mesh if index else mesh_for((state, steps, loss))
        finite, descent = (
            descent.finite,
            safe_jit(_steps, training=True)(mesh, loss, optimizer, rest, descent, steps, key),
        )
        if not finite:  # Waiting for the call before keeps the device busy, and batches from piling up.
            break
    return descent.state if mesh is None else localized(descent.state)


def _steps(
    mesh: Any, loss: Loss, optimizer: Any, rest: Any, start: _Descent, steps: Steps, key: PRNGKeyArray
) -> _Descent:
    end = start.taken + (1 if steps.size is None else steps.size)

    def step(descent: _Descent) -> _Descent:
        batch = constrained(mesh, steps.batch(descent.taken - start.taken), by_row=True)
        state, value = _step(loss, optimizer, rest, descent.state, batch, jax.random.fold_in(key, descent.taken))
        finite = jnp.isfinite(value) | (descent.taken % _CHECKED_STEPS > 0)
        return constrained(mesh, _Descent(state, descent.taken + 1, finite), by_row=False)

    start = constrained(mesh, start, by_row=False)
    last = jax.lax.while_loop(lambda descent: descent.finite & (descent.taken < end), step, start)
    return constrained(mesh, last, by_row=False)


def _step(loss: Loss, optimizer: Any, rest: Any, state: Any, batch: Any, key: PRNGKeyArray) -> tuple[Any, Array]:
    def mean_loss(trained: Any) -> Array:
        total, frames = loss(eqx.combine(trained, rest), batch, key)
        return total / jnp.maximum(frames, 1)

    trained, moments = state
    value, gradients = jax.value_and_grad(mean_loss)(trained)
    changes, moments = optimizer.update(gradients, moments, trained)
    # Weight decay must not reach what has no gradient, such as a Hybrid's priors.
    changes = jax.tree.map(lambda change, grad: change * (grad.ndim > 1 or grad.any()), changes, gradients)
    return (_optax().apply_updates(trained, changes), moments), value


def _optax() -> Any:
    """Late, because it is slow to import, and recognising with a network does not need it."""
    return importlib.import_module("optax")
