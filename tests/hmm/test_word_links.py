"""The search by shifts and word links, against a plain Viterbi search over a dense matrix of transitions."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from helpers import diagonal_gmm

from jaxasr import Frames, hmm
from jaxasr.core import _trees
from jaxasr.core._devices.device import paths_for
from jaxasr.decode import Decoder, sentences
from jaxasr.io.migrations import migrated_outline
from jaxasr.models._registry import stored_code, stored_name

LEXICON = {"A": [["X", "Y"], ["Y"]], "B": [["Y", "X", "Z"]], "C": [["Z"]]}
NGRAMS = hmm.kneser_ney([["A", "B"], ["C", "A", "A"], ["B"]])
WORDS = hmm.WholeWords(list("ABCDEFGHIJ"), 4)
GRAPHS = {
    "a word loop": WORDS.loop(silent=True),
    "a transcript": WORDS.transcript(list("ABA")),
    "triphones with n-grams": hmm.Triphones(LEXICON, NGRAMS).loop(),
    "words of one state": hmm.WholeWords(list("ABC"), 1, NGRAMS).loop(),
}


def dense_viterbi(graph, table):
    """The best score and its words. Row p of `reach` is the best weight from each node to node or junction p."""
    count = len(graph.states)
    reach = np.where(np.eye(count), graph.leave, -np.inf)
    for sources, weights in *graph.layers, (graph.sources, graph.weights):
        reach = np.concatenate([reach, (reach[sources] + weights[..., None]).max(0)])
    scores = graph.initial + table[0, graph.states]
    words = [[word] * starts for word, starts in zip(graph.words.tolist(), graph.starts_word.tolist(), strict=True)]
    paths = words
    for row in table[1:]:
        arcs = reach[-count:] + scores
        enters, sources = arcs.max(1) > scores + graph.stay, arcs.argmax(1)
        paths = [paths[sources[node]] + words[node] if enters[node] else paths[node] for node in range(count)]
        scores = np.maximum(arcs.max(1), scores + graph.stay) + row[graph.states]
    best = (scores + graph.final).argmax()
    return (scores + graph.final)[best], paths[best]


@pytest.mark.parametrize(("name", "kind"), [*((name, "cpu") for name in GRAPHS), ("a word loop", "accelerator")])
def test_packed_utterances_get_their_own_best_words_beside_ones_with_a_nan_or_no_path(name, kind):
    graph, random, penalties = GRAPHS[name], np.random.default_rng(0), [-2.0, 0.0, 5.0]
    model = hmm.HMM(diagonal_gmm(random, graph.num_states, 1, 3), random.uniform(0.2, 0.8, graph.num_states))
    rows = [random.normal(0, 2, (length, 3)).astype("f") for length in [*random.integers(15, 60, 9), 1, 30]]
    rows[-1][7] = np.nan
    with paths_for(kind):
        *found, broken = sentences(Decoder(model, graph, np.array(penalties)), list(map(Frames, rows)))
    tables = np.split(np.asarray(model.emissions.log_likelihood(np.concatenate(rows))), np.cumsum(list(map(len, rows))))
    assert np.isnan(broken.scores).all() and len({str(own.words) for own in found}) > (name != "a transcript") * 5
    for place, penalty in enumerate(penalties):
        weighted = jax.device_get(graph.with_self_loops(model.self_loops).with_penalty(penalty))
        for own, table in zip(found, tables, strict=False):
            score, words = dense_viterbi(weighted, table)
            assert own.scores[place] == pytest.approx(score, abs=2e-3)
            assert own.words[place] == (words if score > -np.inf else [])


def test_only_the_nodes_between_words_look_up_their_arcs():
    loop, transcript = GRAPHS["a word loop"], GRAPHS["a transcript"]
    assert loop.shifts == (1,) and len(loop.entries) <= len(WORDS.vocabulary) + 5
    assert transcript.shifts == (1, 2, -2) and transcript.entries is None
    assert dataclasses.replace(transcript, sources=np.zeros_like(transcript.sources)).shifts == ()


def test_a_graph_that_was_stored_without_its_shifts_gives_the_same_path():
    graph, arrays = GRAPHS["a word loop"], {}
    outline = json.loads(json.dumps(_trees.to_outline(graph, arrays, stored_name)))
    for name in "shifts", "entries", "exits":
        del outline["fields"][name]
    old = _trees.from_outline(migrated_outline(outline, 2), arrays, stored_code)
    table = np.random.default_rng(0).normal(0, 3, (50, graph.num_states))
    assert old.shifts == () and hmm.viterbi(old, table).states.tolist() == hmm.viterbi(graph, table).states.tolist()
