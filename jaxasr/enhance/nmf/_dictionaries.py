"""The selection of speech bases for each window: all of them, one class's, or every class's by its posterior."""

import abc
from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._checks import concrete, require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import FIXED, NON_NEGATIVE
from jaxasr.core._rounding import large_einsum

_BLOCKS_PER_CLASS = 4  # Each class wastes at most one block, so padding adds a quarter at most.


class Dictionary(Module):
    """The speech bases H, as the multiplicative updates use them.

    Each window is approximated by one or more models, such as one for each class.

    Attributes:
        shares: The weight of each model in each window's cost.
        totals: Hᵀ1, the sum of each basis.
        bases: The bases, in groups that a subclass defines.
    """

    shares: eqx.AbstractVar[Float[Array, "models #windows"]]
    totals: eqx.AbstractVar[Float[Array, "models #windows bases"]]
    bases: eqx.AbstractVar[Float[Array, "groups bases rows"]]

    @abc.abstractmethod
    def compose(self, activations: Float[Array, "models windows bases"]) -> Float[Array, "models windows rows"]:
        """Reconstruct the speech as the product HU.

        Args:
            activations: U, of shape (models, windows, bases).

        Returns:
            Each model's reconstruction of each window, of shape (models, windows, rows).
        """

    @abc.abstractmethod
    def correlate(self, ratios: Float[Array, "models windows rows"]) -> Float[Array, "models windows bases"]:
        """Compute Hᵀ(Y / HU), the numerator of the multiplicative update of the activations.

        Args:
            ratios: The ratios Y / HU, of shape (models, windows, rows).

        Returns:
            The inner product of each basis with the ratios, of shape (models, windows, bases).
        """


class Soft(Dictionary):
    """Soft selection of bases for a `Problem` (eq. 9).

    Every class's bases model every window, and the class's posterior weights that model's divergence in the cost.

    Args:
        bases: The speech bases of each class, of shape (classes, bases, rows).
        posteriors: The class posteriors, of shape (windows, classes), or (1, classes) if all windows share them.
    """

    bases: Annotated[Float[Array, "classes bases rows"], NON_NEGATIVE]
    shares: Annotated[Float[Array, "classes #windows"], FIXED]
    totals: Annotated[Float[Array, "classes 1 bases"], FIXED]

    def __init__(
        self, bases: Float[ArrayLike, "classes bases rows"], posteriors: Float[ArrayLike, "#windows classes"]
    ) -> None:
        self.bases, self.shares = by_class(bases), as_float(posteriors).T
        if self.shares.ndim != 2 or len(self.shares) != len(self.bases):
            raise InputError(f"posteriors must have shape (windows, {len(self.bases)}), not {self.shares.T.shape}")
        require_range("posteriors", self.shares, 0, 1.001)
        self.totals = self.bases.sum(2)[:, None]

    def compose(self, activations: Array) -> Array:
        return large_einsum("mtk,mkd->mtd", activations, self.bases)

    def correlate(self, ratios: Array) -> Array:
        return large_einsum("mtd,mkd->mtk", ratios, self.bases)

    def _consistent(self) -> Self:
        return eqx.tree_at(lambda soft: soft.totals, self, self.bases.sum(2)[:, None])


class Hard(Dictionary):
    """Hard selection of bases for a `Problem`: each window is modelled by the bases of its class alone (section 3.2).

    The windows are sorted into blocks of one class each, so the matrix products cost about as much as one class's.

    Args:
        bases: The speech bases of each class, of shape (classes, bases, rows).
        classes: The index of each window's class, of shape (windows,).
    """

    bases: Annotated[Float[Array, "blocks bases rows"], NON_NEGATIVE]
    shares: Annotated[Float[Array, "1 1"], FIXED]
    totals: Annotated[Float[Array, "1 windows bases"], FIXED]
    _members: Int[Array, "blocks size"]
    _slots: Int[Array, " windows"]

    def __init__(self, bases: Float[ArrayLike, "classes bases rows"], classes: Int[ArrayLike, " windows"]) -> None:
        bases, classes = by_class(bases), jnp.asarray(classes)
        if classes.ndim != 1 or not jnp.issubdtype(classes.dtype, jnp.integer):
            raise InputError("classes must be one whole number for each window; for posteriors, use Soft")
        require_range("classes", classes, 0, len(bases) - 1)
        size = max(-(-len(classes) // (_BLOCKS_PER_CLASS * len(bases))), 1)
        blocks = (len(classes) + len(bases) * (size - 1)) // size
        ranks = jnp.cumsum(jax.nn.one_hot(classes, len(bases), dtype=jnp.int32), 0)
        needed, windows = -(-ranks[-1] // size), jnp.arange(len(classes))
        self._slots = (jnp.cumsum(needed) - needed)[classes] * size + ranks[windows, classes] - 1
        self._members = jnp.zeros(blocks * size, int).at[self._slots].set(windows).reshape(blocks, size)
        self.bases, self.totals = bases[classes[self._members[:, 0]]], bases.sum(2)[classes][None]
        self.shares = jnp.ones((1, 1), bases.dtype)

    def compose(self, activations: Array) -> Array:
        return self._in_blocks("gbk,gkd->gbd", activations)

    def correlate(self, ratios: Array) -> Array:
        return self._in_blocks("gbd,gkd->gbk", ratios)

    def _consistent(self) -> Self:
        return eqx.tree_at(
            lambda hard: hard.totals, self, self.bases.sum(2)[self._slots // self._members.shape[1]][None]
        )

    def _in_blocks(self, subscripts: str, values: Array) -> Array:
        products = large_einsum(subscripts, values[0][self._members], self.bases)
        return products.reshape(-1, products.shape[2])[self._slots][None]


def as_dictionary(bases: Dictionary | Float[ArrayLike, "*classes bases rows"]) -> Dictionary:
    """Wrap an array of bases so that all of them model every window. A `Dictionary` is returned as it is."""
    if isinstance(bases, Dictionary):
        return bases
    bases = by_class(bases)
    return Soft(bases.reshape(1, -1, bases.shape[2]), jnp.ones((1, 1)))


def by_class(bases: ArrayLike) -> Float[Array, "classes bases rows"]:
    bases = as_float(bases)
    if bases.ndim not in (2, 3) or not bases.size:
        raise InputError(f"bases must have shape (bases, rows) or (classes, bases, rows), not {bases.shape}")
    require_spectra("the bases", bases)
    return bases.reshape(-1, *bases.shape[-2:])


def require_spectra(name: str, values: ArrayLike) -> None:
    require_finite(name, values)
    if (known := concrete(values)) is not None and (known < 0).any():
        raise InputError(
            f"found negative values, down to {known.min():g}, in {name}; NMF needs spectra, not their logarithms"
        )
