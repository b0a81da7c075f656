"""The ranges that a module's fields declare, so that `jaxasr.constrained` keeps them valid."""

from jaxasr.core._ranges import Between, Fixed, LogSimplex, PositiveDefinite, Range, Simplex

__all__ = ["Between", "Fixed", "LogSimplex", "PositiveDefinite", "Range", "Simplex"]
