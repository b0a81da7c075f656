"""From features to words: the recogniser, exact and beam search, and adaptation passes."""

from jaxasr.decode import beam
from jaxasr.decode._adaptation import Adaptation, AdaptationData, Adapter, Origin
from jaxasr.decode._adapters import MLLR, Likeliest
from jaxasr.decode._fmllr import FMLLR, transform_speakers
from jaxasr.decode._graphs import (
    LANGUAGE_WEIGHT,
    decoding_graph,
    first_pass_graph,
    has_language_weight,
    needs_a_beam,
    summing_graph,
)
from jaxasr.decode._lattices import Alternatives, lattices
from jaxasr.decode._recognizer import Recognizer
from jaxasr.decode._search import Decoder, best_paths
from jaxasr.decode._words import Sentences, packed_sentences, prepare_search, sentences, sentences_of

__all__ = [
    "FMLLR",
    "MLLR",
    "AdaptationData",
    "Adapter",
    "Likeliest",
    "Recognizer",
    "beam",
    "decoding_graph",
    "lattices",
]
