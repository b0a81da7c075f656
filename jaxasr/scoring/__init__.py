"""Word error rates, word alignments, and bootstrap confidence intervals. It runs on the host, without JAX."""

from jaxasr.scoring._bootstrap import RESAMPLES, Estimate, error_rates, estimate, relative_reduction
from jaxasr.scoring._errors import Errors, align_words, count_errors
from jaxasr.scoring._score import Score, score

__all__ = [
    "RESAMPLES",
    "Errors",
    "Estimate",
    "Score",
    "align_words",
    "count_errors",
    "error_rates",
    "estimate",
    "relative_reduction",
    "score",
]
