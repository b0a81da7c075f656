"""Word and character error rates, alignments, and bootstrap confidence intervals. It runs on the host, without JAX."""

from jaxasr.scoring._bootstrap import RESAMPLES, Estimate, error_rates, estimate, relative_reduction
from jaxasr.scoring._choices import Choices
from jaxasr.scoring._errors import Errors, align_words, count_errors
from jaxasr.scoring._score import Score, score
from jaxasr.scoring._text import normalize

__all__ = [
    "Choices",
    "Errors",
    "Estimate",
    "Score",
    "align_words",
    "count_errors",
    "normalize",
    "score",
]
