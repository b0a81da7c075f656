"""Gaussian mixtures, and EM to fit them."""

from jaxasr.mixtures import em, kmeans
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._full import FullGMM
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._start import from_kmeans, single_gaussian, variance_floor

__all__ = [
    "DiagonalGMM",
    "FullGMM",
    "Mixture",
    "Moments",
    "em",
    "from_kmeans",
    "kmeans",
    "single_gaussian",
    "variance_floor",
]
