"""The states and arcs of a back-off n-gram model, read off its trie."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxasr.hmm._language.ngram_model import END, START, LanguageModel
from jaxasr.hmm._language.ngram_table import Trie


def ngram_automaton(model: LanguageModel, vocabulary: Sequence[str]) -> tuple[np.ndarray, ...]:
    """The arrays of a `WordAutomaton`. Each node that the vocabulary can reach is an arc from its parent."""
    trie, names = model.table._trie, np.array([model._number(model._known(word)) for word in vocabulary], int)
    (parents, words), links = trie.parents_and_words(), trie.suffix_links()
    spoken, opening = np.isin(words, names[names >= 0]), trie.find([model._number(START)])
    reached = spoken | np.isin(np.arange(len(words)), [0, opening])
    for nodes in trie.lengths():
        reached[nodes] &= reached[parents[nodes]]
    continued = np.bincount(parents[1:], minlength=len(parents)) > 0
    nearest, costs = _continued_suffixes(trie, continued, links, model.order)

    others = np.flatnonzero(continued & reached)
    histories = np.r_[0, opening if model.order > 1 else -1, others[(others > 0) & (others != opening)]]
    states = np.zeros(len(parents) + 1, np.int32)  # The extra entry serves node −1.
    states[histories] = np.arange(len(histories))

    def log_probabilities(nodes: np.ndarray, following: np.ndarray) -> np.ndarray:
        suffixes = itertools.accumulate(range(1, model.order), lambda longer, _: links[longer], initial=nodes)
        return trie.log_probabilities(list(suffixes), following)

    arcs, indices = _in_each_spelling(np.flatnonzero(reached & spoken), words, names)
    shorter = links[histories.clip(0)]
    return (
        states[parents[arcs]],
        indices.astype(np.int32),
        log_probabilities(parents[arcs], words[arcs]) + costs[arcs],
        states[nearest[arcs]],
        states[nearest[shorter]],
        costs[shorter] + trie.back_offs[histories],
        log_probabilities(histories.clip(0), np.full(len(histories), model._number(END))),
    )


def _continued_suffixes(
    trie: Trie, continued: np.ndarray, links: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's longest suffix that some n-gram continues, and the log weight of backing off to it."""
    nearest, costs = np.arange(len(links)), np.zeros(len(links))
    for length, nodes in enumerate(trie.lengths(), 1):
        back_offs = trie.back_offs[nodes] if length < order else 0
        nearest[nodes] = np.where(continued[nodes], nearest[nodes], nearest[links[nodes]])
        costs[nodes] = np.where(continued[nodes], 0, back_offs + costs[links[nodes]])
    return nearest, costs


def _in_each_spelling(nodes: np.ndarray, words: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each node with every index of its word in `names`, since many words may be scored as `<unk>`."""
    ordered = np.argsort(names, kind="stable")
    firsts = names[ordered].searchsorted(np.arange(words.max() + 2))
    starts, copies = firsts[words[nodes]], np.diff(firsts)[words[nodes]]
    places = (starts + copies - copies.cumsum()).repeat(copies) + np.arange(copies.sum())
    return nodes.repeat(copies), ordered[places]
