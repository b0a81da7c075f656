"""Maximum likelihood linear regression of means and variances (Gales and Woodland, 1996; HTK Book, section 9.4).

MLLR adapts a `DiagonalGMM` or a `QGMM`. The adaptation data comes in batches of utterances with their graphs, as in
`hmm.baum_welch`, and each step aligns them by Viterbi. With the transcripts' graphs, adaptation is supervised. With the
decoding graph it is unsupervised: each step then adapts to the hypotheses of the model from the step before.
"""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, TypeVar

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
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, normalize_logs
from jaxasr.core._ranges import POSITIVE
from jaxasr.hmm import HMM, Graph, sum_batches, viterbi
from jaxasr.mixtures import QGMM, DiagonalGMM, Moments

__all__ = [
    "Regression",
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
"""The forms that a transform of the means may take, from the most parameters to the fewest."""

_RIDGE = 1e-5  # With fewer Gaussians than parameters, this picks the solution nearest to the identity.
_LEAST_SCALE = 1e-2


class Rule(Module):
    """The form of the MLLR transform to estimate, and how much adaptation data it needs.

    A regression class with too few frames takes the transform of an ancestor in the tree. If even the root has too few,
    the structure backs off along `STRUCTURES`, with a warning.

    Attributes:
        structure: The form of the means' transform: a `full`, `block`-diagonal or `diagonal` matrix with a bias, a
            `bias` alone, or `none`.
        variances: Whether also to scale each dimension's variances. They are not scaled under `bias` or `none`.
        blocks: The number of equal blocks under `block`, such as 3 for statics, deltas and accelerations.
        frames_per_parameter: The number of frames that a transform needs for each free parameter in one of its rows.
    """

    structure: str = eqx.field(static=True, default="full")
    variances: bool = eqx.field(static=True, default=True)
    blocks: int = eqx.field(static=True, default=3)
    frames_per_parameter: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=25)

    def __check_init__(self) -> None:
        require_known("structure", self.structure, STRUCTURES)
        require_range("blocks", self.blocks, 1)


class Regression(Module):
    """An MLLR transform: μ ← A μ + b and σ² ← s σ², with one A, b and s for each regression class.

    Attributes:
        tree: The regression class tree, whose leaves are the classes.
        matrices: The matrices A, of shape (leaves, dim, dim).
        biases: The biases b, of shape (leaves, dim).
        scales: The variance scales s, of shape (leaves, dim).
        structure: The index in `STRUCTURES` of the form that the amount of adaptation data allowed.
    """

    tree: RegressionTree
    matrices: Float[Array, "leaves dim dim"]
    biases: Float[Array, "leaves dim"]
    scales: Annotated[Float[Array, "leaves dim"], POSITIVE]
    structure: Int[Array, ""]

    def __call__(self, model: Model) -> Model:
        """Adapt a model.

        Args:
            model: The unadapted `HMM`, `DiagonalGMM` or `QGMM` for which the transform was estimated.

        Returns:
            A copy of the model with transformed means and variances.
        """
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
    """Sufficient statistics along the Viterbi paths, which add over batches and devices.

    An utterance that no path of its graph fits adds nothing.

    Attributes:
        moments: Each Gaussian's occupancy, and its first and second moments about its current mean.
        log_likelihood: The sum of the best paths' log-likelihoods.
    """

    moments: Moments
    log_likelihood: Float[Array, ""]


def identity(model: Any, depth: int = 0) -> Regression:
    """The transform that changes nothing, from which estimation starts.

    Args:
        model: The `HMM`, `DiagonalGMM` or `QGMM` to adapt.
        depth: The depth of its `regression_tree`, which has 2^depth classes. Depth 0 is one global transform.
    """
    mixture = _mixture(model)
    leaves, dim = 2**depth, mixture.means.shape[-1]
    matrices, nothing = jnp.tile(jnp.eye(dim), (leaves, 1, 1)), jnp.array(STRUCTURES.index("none"), int)
    return Regression(
        regression_tree(mixture, depth), matrices, jnp.zeros((leaves, dim)), jnp.ones((leaves, dim)), nothing
    )


def statistics(hmm: HMM, batches: Iterable[tuple[Frames, Graph]]) -> Statistics:
    """The E-step: align the adaptation data by Viterbi, and accumulate each Gaussian's statistics.

    Args:
        hmm: The model as adapted so far.
        batches: The adaptation data, as pairs of a batch of utterances and their graphs, such as
            `data.training_batches` makes.
    """
    _mixture(hmm)
    return sum_batches(_of_chunk, hmm, batches)


@jax.jit
def update(transform: Regression, model: Any, moments: Moments, rule: Rule) -> Regression:
    """The M-step: estimate the transform of the means row by row, and then the scales of the variances.

    Args:
        transform: The current transform.
        model: The unadapted `HMM`, `DiagonalGMM` or `QGMM`.
        moments: The moments that were accumulated with `transform(model)`, as by `statistics`.
        rule: The form of the transform, and how much data it needs.

    Returns:
        The new transform, which applies to the unadapted model.
    """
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
    """Run one iteration of MLLR: `statistics` with the adapted model, and then `update`.

    Outside `jit`, it warns if there is too little adaptation data for the rule's structure.

    Args:
        transform: The current transform, at first from `identity`.
        hmm: The unadapted model.
        batches: The adaptation data, as pairs of a batch of utterances and their graphs.
        rule: The form of the transform, and how much data it needs.

    Returns:
        The new transform, and the best-path log-likelihood per frame under the old one.
    """
    sums = statistics(_apply(transform, hmm), batches)
    transform, frames = update(transform, hmm, sums.moments, rule), sums.moments.mass.sum()
    if (used := concrete(transform.structure)) is not None and STRUCTURES[int(used)] != rule.structure:
        message = f"too little adaptation data for the structure {rule.structure!r}; used {STRUCTURES[int(used)]!r}"
        warnings.warn(message, stacklevel=2)
    return transform, jnp.where(frames > 0, sums.log_likelihood / jnp.maximum(frames, 1), -jnp.inf)


def fit(
    hmm: HMM, batches: Iterable[tuple[Frames, Graph]], iterations: int = 3, rule: Rule | None = None, depth: int = 0
) -> tuple[Regression, Float[Array, " iterations"]]:
    """Estimate an MLLR transform, by a scan over `step` from the identity.

    Every batch is compiled into the scan, so with many batches call `step` in a loop instead.

    Args:
        hmm: The unadapted model, whose emissions are a `DiagonalGMM` or a `QGMM`.
        batches: The adaptation data, as pairs of a batch of utterances and their graphs, such as
            `data.training_batches` makes.
        iterations: The number of iterations, each of which aligns the data again.
        rule: The form of the transform. By default it is a full matrix, with scaled variances.
        depth: The depth of the `regression_tree`, which has 2^depth classes. Depth 0 is one global transform.

    Returns:
        The transform, which you call on `hmm` to adapt it, and the best-path log-likelihood per frame before each
            iteration.

    Example:
        >>> words = hmm.WholeWords(["YES"], states_per_word=1)
        >>> shape = (words.num_states, 1, 1)
        >>> gaussians = mixtures.DiagonalGMM(np.zeros(shape[:2]), np.zeros(shape), np.ones(shape))
        >>> model = hmm.HMM(gaussians, np.full(words.num_states, 0.5))
        >>> shifted = jaxasr.Frames(np.full((50, 1), 2.0, np.float32))  # The model's means are 0, and the data is at 2.
        >>> batches = data.training_batches([shifted], [words.loop()], seconds=1)
        >>> transform, _ = adapt.mllr.fit(model, batches, 1, adapt.mllr.Rule("bias"))
        >>> round(float(transform(model).emissions.means.mean()), 2)
        2.0
    """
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
    """The richest structure that there are enough frames for, its free entries of `[A b]`, and the frames it needs."""
    if rule.structure == "block" and dim % rule.blocks:
        raise InputError(f"{dim} dimensions do not divide into {rule.blocks} equal blocks; change blocks")
    block = np.arange(dim) * rule.blocks // dim
    matrices = [np.ones((dim, dim)), block[:, None] == block, np.eye(dim), np.zeros((dim, dim))]
    free = np.array([*(np.column_stack([matrix, np.ones(dim)]) for matrix in matrices), np.zeros((dim, dim + 1))], bool)
    needs = rule.frames_per_parameter * free.sum(2).max(1)
    structure = jnp.argmax((frames >= needs) & (np.arange(len(free)) >= STRUCTURES.index(rule.structure)))
    return structure, jnp.asarray(free)[structure], needs[structure]


def _regress(means: Array, weights: Array, targets: Array, pools: Array, free: Array) -> tuple[Array, Array]:
    """Weighted least squares for each class and row. It solves for the change from the identity, on scaled means."""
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
