"""Maximum likelihood linear regression of means and variances (Gales and Woodland, 1996; HTK Book, section 9.4).

It adapts a `DiagonalGMM` or a `QGMM`. Batches are as in `hmm.baum_welch`, and each step aligns them by their best
paths. So transcripts' graphs make it supervised. The decoding graph makes it unsupervised: each step then adapts to
the hypotheses of the step before.
"""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxasr.adapt._tree import RegressionTree, regression_tree
from jaxasr.core._checks import concrete, require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import iterate
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, normalize_logs
from jaxasr.hmm import HMM, Graph, sum_batches, viterbi
from jaxasr.mixtures import QGMM, DiagonalGMM, Moments

__all__ = [
    "STRUCTURES",
    "Regression",
    "RegressionTree",
    "Rule",
    "Statistics",
    "fit",
    "identity",
    "statistics",
    "step",
    "update",
]

Model = TypeVar("Model")

STRUCTURES = ("full", "block", "diagonal", "bias", "none")
"""What a transform of the means may change, from the most to the least."""

_RIDGE = 1e-5  # Fewer Gaussians than parameters leave a transform open; this picks the one nearest to the identity.
_LEAST_SCALE = 1e-2


class Rule(eqx.Module):
    """What to estimate. `block` has `blocks` equal blocks, such as statics, deltas and accelerations.

    A transform needs `frames_per_parameter` frames for each parameter in one of its rows. A class with fewer takes
    an ancestor's transform. If even the root has too few, the structure backs off along `STRUCTURES`, with a warning.
    """

    structure: str = eqx.field(static=True, default="full")
    variances: bool = eqx.field(static=True, default=True)
    """Also scale each dimension's variances."""
    blocks: int = eqx.field(static=True, default=3)
    frames_per_parameter: Setting = eqx.field(converter=as_float, default=25)

    def __check_init__(self) -> None:
        require_known("structure", self.structure, STRUCTURES)
        require_range("blocks", self.blocks, 1)
        require_range("frames_per_parameter", self.frames_per_parameter, 0, above=True)


class Regression(eqx.Module):
    """For each class of the tree, μ ← A μ + b and σ² ← s σ². Calling it adapts an `HMM` or a mixture."""

    tree: RegressionTree
    matrices: Float[Array, "leaves dim dim"]
    biases: Float[Array, "leaves dim"]
    scales: Float[Array, "leaves dim"]
    structure: Int[Array, ""]
    """The place in `STRUCTURES` of what the data allowed."""

    def __call__(self, model: Model) -> Model:
        old, classes = _mixture(model), self.tree.classes
        if old.means.shape != (shape := (*classes.shape, self.biases.shape[-1])):
            raise InputError(
                f"the transform is for means of shape {shape}, not {old.means.shape}; fit it to this model"
            )
        members = jax.nn.one_hot(classes, len(self.biases), dtype=old.means.dtype)
        means = einsum("...l,lde,...e->...d", members, self.matrices, old.means) + self.biases[classes]
        new = dataclasses.replace(old, means=means, variances=old.variances * self.scales[classes])
        return dataclasses.replace(model, emissions=new) if isinstance(model, HMM) else new  # type: ignore[return-value]


class Statistics(NamedTuple):
    """Sums along the best paths, which add over batches and devices. Utterances that no path fits add nothing."""

    moments: Moments
    log_likelihood: Float[Array, ""]


def identity(model: Any, depth: int = 0) -> Regression:
    """The transform that changes nothing, with a `regression_tree` of that depth."""
    mixture = _mixture(model)
    leaves, dim = 2**depth, mixture.means.shape[-1]
    matrices, nothing = jnp.tile(jnp.eye(dim), (leaves, 1, 1)), jnp.array(STRUCTURES.index("none"), int)
    return Regression(
        regression_tree(mixture, depth), matrices, jnp.zeros((leaves, dim)), jnp.ones((leaves, dim)), nothing
    )


def statistics(hmm: HMM, batches: Iterable[tuple[Frames, Graph]]) -> Statistics:
    """The E-step, for the model as adapted so far."""
    _mixture(hmm)
    return sum_batches(_of_chunk, hmm, batches)


@jax.jit
def update(transform: Regression, model: Any, moments: Moments, rule: Rule) -> Regression:
    """The M-step, from the moments of `transform(model)`: the means row by row, and then the variances."""
    original, current = _mixture(model), _mixture(transform(model))
    dim = original.means.shape[-1]
    means, adapted, variances, first, second = (
        rows.reshape(-1, dim) for rows in (original.means, current.means, current.variances, *moments[1:3])
    )
    mass, weight = moments.mass.ravel(), moments.weight.reshape(-1, 1)
    structure, free, enough = _affordable(rule, dim, mass.sum())
    pools = transform.tree.pools(mass, enough).astype(mass.dtype)
    matrices, biases = _regress(
        means, weight / variances, (first + weight * (adapted - means)) / variances, pools, free
    )
    new = Regression(transform.tree, matrices, biases, jnp.ones_like(biases), structure)
    if not rule.variances:
        return new
    moved = new(original).means.reshape(-1, dim) - adapted
    spread = (second - 2 * moved * first + weight * moved**2) / original.variances.reshape(-1, dim)
    scales = matmul(pools, spread) / jnp.maximum(matmul(pools, mass), 1e-6)[:, None]
    affordable = structure <= STRUCTURES.index("diagonal")
    return dataclasses.replace(new, scales=jnp.where(affordable, jnp.maximum(scales, _LEAST_SCALE), 1))


def step(
    transform: Regression, hmm: HMM, batches: Iterable[tuple[Frames, Graph]], rule: Rule
) -> tuple[Regression, Float[Array, ""]]:
    """One iteration. Returns the new transform, and the old one's best-path log-likelihood per frame."""
    sums = statistics(_apply(transform, hmm), batches)
    transform, frames = update(transform, hmm, sums.moments, rule), sums.moments.mass.sum()
    if (used := concrete(transform.structure)) is not None and STRUCTURES[int(used)] != rule.structure:
        message = f"too little adaptation data for the structure {rule.structure!r}; used {STRUCTURES[int(used)]!r}"
        warnings.warn(message, stacklevel=2)
    return transform, jnp.where(frames > 0, sums.log_likelihood / jnp.maximum(frames, 1), -jnp.inf)


def fit(
    hmm: HMM, batches: Iterable[tuple[Frames, Graph]], iterations: int = 3, rule: Rule | None = None, depth: int = 0
) -> tuple[Regression, Float[Array, " iterations"]]:
    """Scan `step` from the identity. Each batch is compiled into the scan, so for many call `step` in a loop."""
    require_range("iterations", iterations, 1)
    batches, rule = list(batches), Rule() if rule is None else rule
    transform, first = step(identity(hmm, depth), hmm, batches, rule)  # Outside the scan, where it can warn.
    transform, rest = _scan(transform, hmm, batches, rule, iterations - 1)
    return transform, jnp.concatenate([first[None], rest])


_apply = jax.jit(Regression.__call__)


@jax.jit(static_argnums=4)
def _scan(
    start: Regression, hmm: HMM, batches: list[tuple[Frames, Graph]], rule: Rule, iterations: int
) -> tuple[Regression, Array]:
    return iterate(lambda current: step(current, hmm, batches, rule), start, iterations)


def _affordable(rule: Rule, dim: int, frames: Array) -> tuple[Array, Array, Array]:
    """The richest structure that the frames allow, which entries of [A b] it frees, and the frames that it needs."""
    if rule.structure == "block" and dim % rule.blocks:
        raise InputError(f"{dim} dimensions do not divide into {rule.blocks} equal blocks; change blocks")
    block = np.arange(dim) * rule.blocks // dim
    matrices = [np.ones((dim, dim)), block[:, None] == block, np.eye(dim), np.zeros((dim, dim))]
    free = np.array([*(np.column_stack([matrix, np.ones(dim)]) for matrix in matrices), np.zeros((dim, dim + 1))], bool)
    needs = rule.frames_per_parameter * free.sum(2).max(1)
    structure = jnp.argmax((frames >= needs) & (np.arange(len(free)) >= STRUCTURES.index(rule.structure)))
    return structure, jnp.asarray(free)[structure], needs[structure]


def _regress(means: Array, weights: Array, targets: Array, pools: Array, free: Array) -> tuple[Array, Array]:
    """Weighted least squares for each pool and row. It solves for the change, from standardised means."""
    dim = means.shape[1]
    centre, spread = means.mean(0), jnp.sqrt(means.var(0) + 1e-12)
    inputs = jnp.column_stack([(means - centre) / spread, jnp.ones(len(means))])
    products = (inputs[:, :, None] * inputs[:, None]).reshape(len(inputs), -1)
    gram = matmul(pools[:, None] * weights.T, products).reshape(len(pools), dim, dim + 1, dim + 1)
    ridge = jnp.where(free, _RIDGE * gram[..., -1:, -1] + 1e-20, 1)
    gram = gram * (free[:, :, None] & free[:, None]) + ridge[..., None] * jnp.eye(dim + 1)
    change = jnp.linalg.solve(gram, (free * matmul(pools[:, None] * targets.T, inputs))[..., None])[..., 0]
    slopes = change[..., :-1] / spread
    return jnp.eye(dim) + slopes, change[..., -1] - matmul(slopes, centre)


def _of_chunk(hmm: HMM, frames: Frames, graphs: Graph) -> Statistics:
    mixture, x = _mixture(hmm), frames.masked().values.reshape(-1, frames.values.shape[-1])
    within_state, table = normalize_logs(mixture.log_joint(x))
    align = jax.vmap(lambda graph, *rest: viterbi(graph.with_self_loops(hmm.self_loops), *rest))
    paths = align(graphs, table.reshape(*frames.mask.shape, -1), frames.length)
    posteriors = within_state * jax.nn.one_hot(paths.states.ravel(), table.shape[1])[..., None]
    return Statistics(mixture.moments(x, posteriors), jnp.where(paths.score == -jnp.inf, 0, paths.score).sum())


def _mixture(model: Any) -> DiagonalGMM | QGMM:
    mixture = model.emissions if isinstance(model, HMM) else model
    if not isinstance(mixture, DiagonalGMM | QGMM):
        raise InputError(f"MLLR adapts a DiagonalGMM or a QGMM, not a {type(mixture).__name__}")
    return mixture
