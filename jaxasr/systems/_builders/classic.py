"""The classic methods that learn nothing."""

from typing import Any

from jaxasr.enhance import SpectralSubtraction, Wiener
from jaxasr.features import Normalize
from jaxasr.systems._context import Context


def cmvn(context: Context) -> Normalize:
    """`features.Normalize` of the mean and the variance."""
    return Normalize(variance=True)


def subtraction(context: Context, **settings: Any) -> SpectralSubtraction:
    """`enhance.SpectralSubtraction`."""
    return SpectralSubtraction(**settings)


def wiener(context: Context, least_snr: float) -> Wiener:
    """`enhance.Wiener`."""
    return Wiener(context.task.rate, least_snr=least_snr)
