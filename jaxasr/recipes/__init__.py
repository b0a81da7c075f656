"""How each model is trained. A recipe is a plain function from data and keyword settings to a pytree.

Recipes know no task, preset or cache, so you can run them on your own arrays, and copy one to change it. They run on
the host, and their defaults are the benchmark's `standard` settings.
"""

from jaxasr.recipes._alignment import align, labelled
from jaxasr.recipes._dnn import cross_entropy, dnn, hybrid, low_rank
from jaxasr.recipes._enhancers import joint_gmm, nmf_bases, nmf_classifier, speech_model, splice
from jaxasr.recipes._excerpts import excerpts
from jaxasr.recipes._gmm import Trained, flat_start, retrain, viterbi_gmm, whole_words
from jaxasr.recipes._learning import learn_stage
from jaxasr.recipes._mmi import dnn_mmi, gmm_fmmi, gmm_mmi
from jaxasr.recipes._multi_condition import multi_condition
from jaxasr.recipes._phones import lda_mllt, monophones, sat, triphones
from jaxasr.recipes._speech import Alignments, Speech, speech
from jaxasr.recipes._tdnn import tdnn
from jaxasr.recipes._tracking import learn_tracker

__all__ = [
    "Alignments",
    "Speech",
    "Trained",
    "align",
    "cross_entropy",
    "dnn",
    "dnn_mmi",
    "excerpts",
    "flat_start",
    "gmm_fmmi",
    "gmm_mmi",
    "hybrid",
    "joint_gmm",
    "labelled",
    "lda_mllt",
    "learn_stage",
    "learn_tracker",
    "low_rank",
    "monophones",
    "multi_condition",
    "nmf_bases",
    "nmf_classifier",
    "retrain",
    "sat",
    "speech",
    "speech_model",
    "splice",
    "tdnn",
    "triphones",
    "viterbi_gmm",
    "whole_words",
]
