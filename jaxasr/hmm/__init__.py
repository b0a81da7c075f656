"""Graphs, the forward pass and Viterbi, and hidden Markov models trained on them."""

from jaxasr.hmm import baum_welch
from jaxasr.hmm._builder import GraphBuilder
from jaxasr.hmm._graph import Graph, stack_graphs
from jaxasr.hmm._inference import Path, forward, occupancies, viterbi
from jaxasr.hmm._model import HMM, AcousticModel
from jaxasr.hmm._phones import Phones
from jaxasr.hmm._spans import WordSpan, word_spans
from jaxasr.hmm._topology import Topology
from jaxasr.hmm._whole_words import WholeWords

__all__ = [
    "HMM",
    "AcousticModel",
    "Graph",
    "GraphBuilder",
    "Path",
    "Phones",
    "Topology",
    "WholeWords",
    "WordSpan",
    "baum_welch",
    "forward",
    "occupancies",
    "stack_graphs",
    "viterbi",
    "word_spans",
]
