"""Hidden Markov models: decoding graphs, the forward and Viterbi algorithms, and ML and MMI training."""

from jaxasr.hmm import aligned, baum_welch, mmi
from jaxasr.hmm._batches import sum_batches
from jaxasr.hmm._builder import GraphBuilder
from jaxasr.hmm._graph import Graph, stack_graphs
from jaxasr.hmm._inference import Path, forward, occupancies, viterbi
from jaxasr.hmm._language import LanguageModel
from jaxasr.hmm._model import HMM, AcousticModel, Preceded, Product
from jaxasr.hmm._phones import Phones
from jaxasr.hmm._spans import WordSpan, word_spans
from jaxasr.hmm._topology import SILENCE_STATES, Topology
from jaxasr.hmm._triphones import Triphones
from jaxasr.hmm._tying import tie_states
from jaxasr.hmm._whole_words import WholeWords

__all__ = [
    "HMM",
    "SILENCE_STATES",
    "AcousticModel",
    "Graph",
    "GraphBuilder",
    "LanguageModel",
    "Path",
    "Phones",
    "Preceded",
    "Product",
    "Topology",
    "Triphones",
    "WholeWords",
    "WordSpan",
    "aligned",
    "baum_welch",
    "forward",
    "mmi",
    "occupancies",
    "stack_graphs",
    "sum_batches",
    "tie_states",
    "viterbi",
    "word_spans",
]
