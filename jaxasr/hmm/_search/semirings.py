"""The ways in which the scores of paths combine, so that sums, best paths and word links share one recursion."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxasr.core._elementary import bounded_exp, finite_log1p, larger
from jaxasr.core._numerics import FEW, log_add, logsumexp, safe_log

NO_LINK = -1


class Tokens(NamedTuple):
    """The best path into each node: its log score, and the link to the last word that it entered."""

    scores: Array
    links: Array


class Semiring(NamedTuple):
    """How scores are represented, and how they are combined along a path and across paths.

    Attributes:
        from_log: Converts log weights to this representation.
        to_log: Gives the log scores of paths.
        paths: Starts paths, from their weights.
        times: Extends paths by weights.
        plus: Combines a few alternative paths, which are a list.
        total: Combines many, which are the rows of an array.
    """

    from_log: Callable[[Array], Array]
    to_log: Callable[[Any], Array]
    paths: Callable[[Array], Any]
    times: Callable[[Any, Array], Any]
    plus: Callable[[list[Any]], Any]
    total: Callable[[Any], Any]


def _of_rows(few: Callable[[list[Array]], Array], many: Callable[[Array, int], Array]) -> Callable[[Array], Array]:
    return lambda scores: few(list(scores)) if len(scores) <= FEW else many(scores, 0)


@jax.custom_jvp
def _log_plus(first: Array, second: Array) -> Array:
    """`log_add` of two, with one exponential. Most nodes have only their self-loop and one arc."""
    top = larger(first, second)
    return top + finite_log1p(bounded_exp(-jnp.abs(jnp.where(first == second, 0, first - second))))


_log_plus.defjvp(lambda terms, changes: jax.jvp(log_add, (list(terms),), (list(changes),)))


def _log_sum(terms: list[Array]) -> Array:
    return _log_plus(*terms) if len(terms) == 2 else log_add(terms)


def _better(first: Tokens, second: Tokens) -> Tokens:
    return Tokens(*(jnp.where(second.scores > first.scores, *pair) for pair in zip(second, first, strict=True)))


def _best(tokens: Tokens) -> Tokens:
    """Of tied tokens it takes the earliest link, which is two plain reductions where an argmax is a slow one."""
    if len(tokens.scores) <= FEW:
        return reduce(_better, map(Tokens, *tokens))
    top = tokens.scores.max(0)
    return Tokens(top, jnp.where(tokens.scores == top, tokens.links, jnp.iinfo(tokens.links.dtype).max).min(0))


_maximum, _sum, _same = partial(reduce, jnp.maximum), partial(reduce, jnp.add), jnp.asarray

LOG = Semiring(_same, _same, _same, jnp.add, _log_sum, _of_rows(_log_sum, logsumexp))
BEST = Semiring(_same, _same, _same, jnp.add, _maximum, _of_rows(_maximum, jnp.max))
REAL = Semiring(jnp.exp, safe_log, _same, jnp.multiply, _sum, _of_rows(_sum, jnp.sum))
LINKED = Semiring(
    _same,
    lambda tokens: tokens.scores,
    lambda scores: Tokens(scores, jnp.full(scores.shape, NO_LINK, jnp.int32)),
    lambda tokens, weights: Tokens(tokens.scores + weights, tokens.links),
    partial(reduce, _better),
    _best,
)
