"""Feature enhancement by sparse non-negative matrix factorisation (NMF), with speech bases clustered by a GMM.

The noisy mel spectra Y are approximated as H_s U_s + H_n U_n, where H holds the bases of speech or of noise, and U
their activations. A window is a few consecutive frames stacked into one vector, whose length is called `rows` because
it is a column of the paper's Y. Arrays here are the transposes of the paper's matrices. Equation numbers are those of
the paper on NMF with GMM clustering; see docs/nmf.md.
"""

from jaxasr.enhance.nmf._bases import Learning, exemplars, learn_bases, learning_step
from jaxasr.enhance.nmf._dictionaries import Hard, Soft
from jaxasr.enhance.nmf._enhancer import NMF
from jaxasr.enhance.nmf._factorization import factorize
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
    "factorize",
    "fast",
    "implicit",
    "learn_bases",
    "learning_step",
    "objective",
    "plain",
    "start",
    "step",
]
