"""The graph that the beam search sees: a prefix tree of the lexicon, and the tables of a word automaton."""

import dataclasses
from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, some
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, safe_log
from jaxasr.core._ranges import FIXED, POSITIVE
from jaxasr.decode.beam._look_ahead import LookAhead, look_ahead
from jaxasr.decode.beam._tree import prefix_tree
from jaxasr.hmm import GARBAGE, Topology, Triphones, WordAutomaton

_MOST_TOKENS = 2**15 - 1  # The trace holds slots as 16-bit integers.


class SearchGraph(Module):
    """A lexicon and a grammar for the beam search, with its settings. `search_graph` builds one on the host.

    A node is one phone's left-to-right HMM in one context. The grammar is applied as the search goes, so the graph's
    size is the sum of theirs, and not the product. All weights are natural logarithms.

    Attributes:
        states: Each node's states, of shape (width, nodes). Padding has the index `num_states`.
        phones: Each node's phone, or its whole word. Silence is 0.
        spans: Each node's first arc and its number of arcs, of shape (nodes, 2).
        finals: The weight of ending the utterance after each node.
        targets: The node that each arc enters.
        items: The word that each arc completes, or a higher number for the set of words that remain possible, or −1.
        weights: Each arc's weight.
        starts: Whether each arc starts a word.
        words: The index in the topology's vocabulary of each of the grammar's words.
        grammar: The grammar's tables.
        stay: The weight of each state's self-loop, of shape (states + 1,).
        leave: The weight of leaving each state, of the same shape.
        most_arcs: The most arcs that any node has.
        language_weight: The factor on the grammar's weights.
        penalty: What each word costs.
        beam: How far below each frame's best score a token may fall, in log-likelihood.
        tokens: The most HMMs that are active at once. Time and memory grow in proportion.
    """

    states: Int[Array, "width nodes"]
    phones: Int[Array, " nodes"]
    spans: Int[Array, "nodes 2"]
    finals: Float[Array, " nodes"]
    targets: Int[Array, " arcs"]
    items: Int[Array, " arcs"]
    weights: Float[Array, " arcs"]
    starts: Bool[Array, " arcs"]
    words: Int[Array, " words"]
    grammar: Annotated[LookAhead, FIXED]
    stay: Float[Array, " states+1"]
    leave: Float[Array, " states+1"]
    most_arcs: int = eqx.field(static=True)
    language_weight: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=1.0)
    penalty: Setting = eqx.field(converter=as_float, default=0.0)
    beam: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=600.0)
    tokens: int = eqx.field(static=True, default=1024)

    def __check_init__(self) -> None:
        require_range("the number of tokens", self.tokens, 2, _MOST_TOKENS)

    @property
    def num_states(self) -> int:
        """The number of states of the acoustic model, and so of columns in a table of log-likelihoods."""
        return len(self.stay) - 1

    def with_self_loops(self, probabilities: Float[Array, " states"]) -> Self:
        """Return the graph with an HMM's transition probabilities added to its weights.

        Args:
            probabilities: Each state's self-loop probability, of shape (states,).
        """
        self.require_states(len(probabilities))
        stay, leave = (jnp.pad(safe_log(chance), (0, 1)) for chance in (probabilities, 1 - probabilities))
        return dataclasses.replace(self, stay=self.stay + stay, leave=self.leave + leave)

    def with_penalty(self, penalty: ArrayLike) -> Self:
        """Return the graph with a further word insertion penalty.

        Args:
            penalty: The amount to subtract from a path's log score for each word on it.
        """
        return dataclasses.replace(self, penalty=self.penalty + penalty)

    def with_search(
        self, *, language_weight: ArrayLike | None = None, beam: ArrayLike | None = None, tokens: int | None = None
    ) -> Self:
        """Return the graph with other settings. Those that are not given stay as they are.

        Args:
            language_weight: The factor on the grammar's weights.
            beam: How far below each frame's best score a token may fall. It may be infinite.
            tokens: The most HMMs that are active at once.
        """
        given = {"language_weight": language_weight, "beam": beam, "tokens": tokens}
        return dataclasses.replace(self, **{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]

    def require_states(self, count: int) -> None:
        """Raise `InputError` unless the graph was built for an acoustic model of this size.

        Args:
            count: The number of states of the acoustic model.
        """
        if count != self.num_states:
            raise InputError(
                f"the graph is for a model of {self.num_states} states, but got {count}; build both from one topology"
            )


def search_graph(topology: Topology, grammar: WordAutomaton | None = None, *, silent: bool = False) -> SearchGraph:
    """Build the graph for a beam search, on the host. Silence is optional at both ends and between words.

    Args:
        topology: The lexicon and the HMM states. `Triphones` get their contexts across words.
        grammar: The sentences to search among. By default they are those of the topology's language model, at its
            weight and in the words that it shares with the lexicon, or else any words in any order.
        silent: Also accept an utterance with no words at all, even if the grammar does not.
    """
    model = getattr(topology, "language_model", None)
    if grammar is None:
        known = set(topology.vocabulary if model is None else model.vocabulary) - {GARBAGE}
        spoken = [word for word in topology.vocabulary if word in known]
        grammar = WordAutomaton.loop(spoken) if model is None else WordAutomaton.from_ngrams(model, spoken)
        grammar = grammar._replace(
            finals=np.where((np.arange(len(grammar.finals)) == 1) & (not silent), -np.inf, grammar.finals)
        )
    elif silent and grammar.finals[1] == -np.inf:
        grammar = grammar._replace(finals=np.where(np.arange(len(grammar.finals)) == 1, 0, grammar.finals))
    numbers = {word: number for number, word in enumerate(topology.vocabulary)}
    if missing := [word for word in grammar.vocabulary if word not in numbers]:
        raise InputError(f"the lexicon lacks {some(missing)}; add their pronunciations, or leave them out")
    words, (pronunciations, states_of) = [numbers[word] for word in grammar.vocabulary], topology.in_context()
    tree, free = (
        prefix_tree([pronunciations[word] for word in words], states_of, contextual=isinstance(topology, Triphones)),
        as_float(np.zeros(topology.num_states + 1)),
    )
    targets, items, weights, starts = tree.arcs.T
    return jax.device_put(
        SearchGraph(
            np.where(tree.states < 0, topology.num_states, tree.states).T.astype(np.int32, "C"),  # type: ignore[arg-type]
            tree.phones,  # type: ignore[arg-type]
            tree.spans,  # type: ignore[arg-type]
            as_float(tree.finals),
            targets.astype(np.int32),
            items.astype(np.int32),
            as_float(weights),
            starts.astype(bool),
            np.array(words or [-1], np.int32),  # type: ignore[arg-type]
            look_ahead(grammar, tree.members),
            free,
            free,
            int(tree.spans[:, 1].max()),
            getattr(topology, "language_weight", 1.0),
        )
    )
