"""The n-grams of a language model as arrays, and a trie that looks many of them up at once."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np

Words = tuple[str, ...]
Ngram = tuple[Words, float, float]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NgramTable:
    """N-grams as arrays on the host, which take far less memory than tuples. Scores are natural logarithms.

    Attributes:
        names: The words, each once.
        words: Each n-gram's words as indices into `names`, followed by −1 up to the longest, of shape (n-grams, order).
        scores: The log probability of each n-gram's last word given the others, of shape (n-grams,).
        back_offs: Each n-gram's log back-off weight, of shape (n-grams,).

    Example:
        >>> table = hmm.kneser_ney([["go"]], order=2).table
        >>> table.names, table.words[-2:].tolist()
        (('</s>', '<s>', '<unk>', 'go'), [[1, 3], [3, 0]])
    """

    names: Words
    words: np.ndarray
    scores: np.ndarray
    back_offs: np.ndarray

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """The number of words in each n-gram, of shape (n-grams,)."""
        return sum((column >= 0 for column in self.words.T), np.zeros(len(self), np.uint8))

    def repeats(self) -> np.ndarray:
        """The rows whose n-gram an earlier row has too."""
        nodes, rows = self._trie.nodes, np.arange(len(self))
        first = np.full(len(self._trie.keys), len(self))
        np.minimum.at(first, nodes, rows)
        return np.flatnonzero(first[nodes] < rows)

    def __len__(self) -> int:
        return len(self.words)

    def __iter__(self) -> Iterator[Ngram]:
        words = zip(*np.array(self.names, object)[self.words.T].tolist(), strict=True)
        ngrams = (padded[:size] for padded, size in zip(words, self.sizes.tolist(), strict=True))
        return zip(ngrams, self.scores.tolist(), self.back_offs.tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NgramTable):
            return NotImplemented
        renumbered = np.array([*(other._numbers.get(name, -2) for name in self.names), -1])[self.words]
        pairs = (renumbered, other.words), (self.scores, other.scores), (self.back_offs, other.back_offs)
        return all(np.array_equal(*pair) for pair in pairs)

    def __hash__(self) -> int:
        return hash((len(self), *self.scores[:: len(self) // 64 + 1].tolist()))  # A topology is hashed at each call.

    @classmethod
    def _from_ngrams(cls, ngrams: Iterable[Ngram]) -> Self:
        ngrams, numbers = list(ngrams), dict[str, int]()
        words = [numbers.setdefault(word, len(numbers)) for words, _, _ in ngrams for word in words]
        sizes, scores = [len(words) for words, _, _ in ngrams], [entry[1:] for entry in ngrams]
        return cls._from_flat(list(numbers), np.array(words, int), np.array(sizes, int), np.array(scores, float))

    @classmethod
    def _from_flat(cls, names: Sequence[str], words: np.ndarray, sizes: np.ndarray, scores: np.ndarray) -> Self:
        """From all the n-grams' words end to end, and their two scores, of shape (n-grams, 2)."""
        padded = np.full((len(sizes), sizes.max(initial=1)), -1, np.int32)
        padded[np.arange(padded.shape[1]) < sizes[:, None]] = words
        return cls(tuple(names), padded, *scores.reshape(-1, 2).T)

    @functools.cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @functools.cached_property
    def _trie(self) -> "Trie":
        return Trie(self)


class Trie:
    """The n-grams and their beginnings as nodes, numbered by length and then by words. Node 0 has no words.

    A node's key joins its parent's number and its last word. The keys ascend, so a binary search finds a child
    (Pauls and Klein, 2011). The number −1 stands for no node, and for no word.
    """

    def __init__(self, table: NgramTable) -> None:
        self._base, keys = len(table.names) + 1, [np.array([-1])]
        self.nodes = np.zeros(len(table), np.int64)  # Of the table's rows.
        for column in table.words.T:
            rows = np.flatnonzero(column >= 0)
            level, places = distinct(self._key(self.nodes[rows], column[rows]))
            self.nodes[rows] = sum(map(len, keys)) + places
            keys.append(level)
        self.keys = np.concatenate(keys)
        self._firsts = list(itertools.accumulate(map(len, keys)))
        # The extra entry serves node −1. A node that only begins n-grams has no score.
        self.scores, self.back_offs = np.full(len(self.keys) + 1, np.nan), np.zeros(len(self.keys) + 1)
        self.scores[self.nodes], self.back_offs[self.nodes] = table.scores, table.back_offs

    def children(self, nodes: np.ndarray, words: np.ndarray) -> np.ndarray:
        """The node that each word leads to from each node."""
        keys = self._key(nodes, words)
        found = self.keys.searchsorted(keys, "right") - 1
        return np.where((self.keys[found] == keys) & (nodes >= 0), found, -1)

    def find(self, words: Iterable[int]) -> int:
        """The node of one n-gram."""
        node = 0
        for word in words:
            node = int(self.keys.searchsorted(key := node * self._base + word + 1, "right")) - 1
            if self.keys[node] != key:
                return -1
        return node

    def log_probabilities(self, contexts: Sequence[np.ndarray], words: np.ndarray) -> np.ndarray:
        """Of each word after each history, given the nodes of the history's suffixes, from the longest to none."""
        totals, waiting = np.zeros(len(words)), np.arange(len(words))
        for nodes in contexts:
            scores = self.scores[self.children(nodes[waiting], words[waiting])]
            totals[waiting] += np.where(absent := np.isnan(scores), self.back_offs[nodes[waiting]], scores)
            waiting = waiting[absent]
        return totals

    def parents_and_words(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's parent and last word. Those of node 0 are −1."""
        return self.keys // self._base, np.where(self.keys < 0, -1, self.keys % self._base - 1)

    def lengths(self) -> Iterator[slice]:
        """The nodes of one word, those of two, and so on."""
        return itertools.starmap(slice, itertools.pairwise(self._firsts))

    def suffix_links(self) -> np.ndarray:
        """For each node, that of its longest proper suffix (Aho and Corasick, 1975). Node 0 has itself."""
        (parents, words), links = self.parents_and_words(), np.zeros(len(self.keys), np.int64)
        for nodes in itertools.islice(self.lengths(), 1, None):
            waiting, shorter = np.arange(nodes.start, nodes.stop), parents[nodes]
            while len(waiting):
                found = self.children(shorter := links[shorter], words[waiting])
                links[waiting], unfound = found.clip(0), (found < 0) & (shorter > 0)
                waiting, shorter = waiting[unfound], shorter[unfound]
        return links

    def _key(self, nodes: np.ndarray, words: np.ndarray) -> np.ndarray:
        return nodes * self._base + words + 1


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, which needs no sorting for keys in order, as those of most ARPA files are."""
    if (keys[1:] < keys[:-1]).any():
        return np.unique(keys, return_inverse=True)
    is_new = np.diff(keys, prepend=-1) > 0
    return keys[is_new], is_new.cumsum() - 1
