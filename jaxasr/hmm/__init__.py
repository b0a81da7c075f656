"""Hidden Markov models: decoding graphs, the forward and Viterbi algorithms, and ML and MMI training."""

from typing import TYPE_CHECKING

from jaxasr.core._lazy import import_on_first_use

if TYPE_CHECKING:
    from jaxasr.hmm import aligned, baum_welch, mmi, rules
    from jaxasr.hmm._batches import sum_batches
    from jaxasr.hmm._graphs.builder import GraphBuilder
    from jaxasr.hmm._graphs.graph import Graph, stack_graphs
    from jaxasr.hmm._graphs.state_graphs import state_bigram, state_sequence
    from jaxasr.hmm._language.automaton import WordAutomaton
    from jaxasr.hmm._language.kneser_ney import kneser_ney
    from jaxasr.hmm._language.ngram_model import LanguageModel
    from jaxasr.hmm._language.ngram_table import NgramTable
    from jaxasr.hmm._model import HMM, AcousticModel, Preceded, Product
    from jaxasr.hmm._search.inference import Path, forward, occupancies, viterbi
    from jaxasr.hmm._search.spans import WordSpan, word_spans
    from jaxasr.hmm._search.word_links import Words, best_words
    from jaxasr.hmm._topologies.phones import Phones
    from jaxasr.hmm._topologies.topology import SILENCE_STATES, SILENCE_WEIGHTS, Topology
    from jaxasr.hmm._topologies.triphones import GARBAGE, Triphones
    from jaxasr.hmm._topologies.tying import tie_states
    from jaxasr.hmm._topologies.whole_words import WholeWords

__all__ = [
    "GARBAGE",
    "HMM",
    "AcousticModel",
    "Graph",
    "GraphBuilder",
    "LanguageModel",
    "NgramTable",
    "Path",
    "Phones",
    "Preceded",
    "Product",
    "Topology",
    "Triphones",
    "WholeWords",
    "WordAutomaton",
    "WordSpan",
    "aligned",
    "baum_welch",
    "forward",
    "kneser_ney",
    "mmi",
    "occupancies",
    "rules",
    "stack_graphs",
    "state_bigram",
    "state_sequence",
    "tie_states",
    "viterbi",
    "word_spans",
]

__getattr__, __dir__ = import_on_first_use(__name__)
