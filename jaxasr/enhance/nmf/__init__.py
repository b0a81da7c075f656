"""Enhancement by sparse non-negative matrix factorisation, with bases clustered by a GMM.

Equation numbers are those of the paper on NMF with GMM clustering; see docs/nmf.md.
"""

from jaxasr.enhance.nmf._bases import Learning, exemplars, learn_bases, learning_step
from jaxasr.enhance.nmf._dictionaries import Hard, Soft
from jaxasr.enhance.nmf._enhancer import NMF
from jaxasr.enhance.nmf._momentum import fast
from jaxasr.enhance.nmf._selection import ClassPosteriors, Selecting, TrueClasses
from jaxasr.enhance.nmf._updates import Factors, Problem, implicit, objective, plain, start, step
from jaxasr.enhance.nmf._windows import Windows

__all__ = [
    "NMF",
    "ClassPosteriors",
    "Factors",
    "Hard",
    "Learning",
    "Problem",
    "Selecting",
    "Soft",
    "TrueClasses",
    "Windows",
    "exemplars",
    "fast",
    "implicit",
    "learn_bases",
    "learning_step",
    "objective",
    "plain",
    "start",
    "step",
]
