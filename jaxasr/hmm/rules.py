"""Regular grammars as named rules, such as JSGF's, and their compilation to a `WordAutomaton` on the host."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from jaxasr.core._errors import InputError
from jaxasr.hmm._language.automaton import Arc, WordAutomaton

__all__ = ["Choice", "Expansion", "Reference", "Repeat", "Sequence", "automaton"]

_MOST_STATES, _MOST_ARCS = 200_000, 2_000_000
_MOST_BEHIND = 50.0  # Dropping what is further behind keeps the number of states finite, whatever the weights of loops.


class Sequence(NamedTuple):
    """Parts that are spoken one after another.

    Attributes:
        parts: The parts. With none, nothing is spoken.
    """

    parts: tuple["Expansion", ...]


class Choice(NamedTuple):
    """Alternatives, of which one is spoken.

    Attributes:
        options: The alternatives. With none, it cannot be spoken.
        weights: The log weight of each.
    """

    options: tuple["Expansion", ...]
    weights: tuple[float, ...]


class Repeat(NamedTuple):
    """A part that is spoken once or more.

    Attributes:
        part: The part.
    """

    part: "Expansion"


class Reference(NamedTuple):
    """Another rule. A rule may refer to itself only at its end.

    Attributes:
        name: The rule's name.
    """

    name: str


Expansion: TypeAlias = str | Sequence | Choice | Repeat | Reference
"""A word, or one of the four ways to combine expansions."""

_Subset = tuple[tuple[int, float], ...]


def automaton(rules: Mapping[str, Expansion], public: Iterable[str]) -> WordAutomaton:
    """Compile rules to a deterministic automaton, on the host. A sentence has the weight of its best derivation.

    Args:
        rules: Each rule's expansion, by its name.
        public: The rules that may be spoken.

    Example:
        >>> digits = hmm.rules.Repeat(hmm.rules.Choice(("one", "two"), (0.0, 0.0)))
        >>> hmm.rules.automaton({"dial": hmm.rules.Sequence(("dial", digits))}, ["dial"]).vocabulary
        ('dial', 'one', 'two')
    """
    network = _Network(rules)
    try:
        for name in public:
            network.add(Reference(name), 0, 1, {})
    except RecursionError:
        raise InputError("the rules are nested too deeply; write a chain of rules as one") from None
    if not (found := network.determinized()).vocabulary or max(found.finals) == -math.inf:
        raise InputError("the grammar has no sentence with a word; give each recursive rule a way to end")
    return found


class _Network:
    """Thompson's construction, from state 0 to state 1. An arc with no word is free."""

    def __init__(self, rules: Mapping[str, Expansion]) -> None:
        self.rules, self.words = rules, dict[str, int]()
        self.arcs: list[list[tuple[int | None, float, int]]] = [[], []]

    def state(self, source: int | None = None, weight: float = 0.0) -> int:
        _require_small(len(self.arcs), _MOST_ARCS)
        self.arcs.append([])
        if source is not None:
            self.arcs[source].append((None, weight, len(self.arcs) - 1))
        return len(self.arcs) - 1

    def add(self, part: Expansion, source: int, target: int, open_rules: Mapping[str, tuple[int, int]]) -> None:
        match part:
            case str():
                self.arcs[source].append((self.words.setdefault(part, len(self.words)), 0.0, target))
            case Sequence(()):
                self.arcs[source].append((None, 0.0, target))
            case Sequence((*firsts, final)):
                for one in firsts:
                    self.add(one, source, source := self.state(), open_rules)
                self.add(final, source, target, open_rules)
            case Choice(options, weights):
                for option, weight in zip(options, weights, strict=True):
                    if weight > -math.inf:
                        self.add(option, self.state(source, weight) if weight else source, target, open_rules)
            case Repeat(one):
                first, last = self.state(source), self.state()
                self.add(one, first, last, open_rules)
                self.arcs[last] += [(None, 0.0, first), (None, 0.0, target)]
            case Reference(name) if name not in open_rules:
                self.add(self.rules[name], first := self.state(source), target, {**open_rules, name: (first, target)})
            case Reference(name):
                first, last = open_rules[name]
                if source in self.closure({first: 0.0}):
                    raise InputError(f"<{name}> is left-recursive; write <a> = <a> b | c as <a> = c b*")
                if target != last:
                    raise InputError(f"<{name}> has words after its own recursion; put it last, or use * or +")
                self.arcs[source].append((None, 0.0, first))

    def closure(self, reached: dict[int, float]) -> dict[int, float]:
        waiting = list(reached)
        while waiting:
            for word, weight, target in self.arcs[state := waiting.pop()]:
                if word is None and min(weight, 0) + reached[state] > reached.get(target, -math.inf):
                    reached[target] = min(weight, 0) + reached[state]
                    waiting.append(target)
        return reached

    def determinized(self) -> WordAutomaton:
        """The weighted subset construction (Mohri, 1997). State 0 is the automaton's empty one."""
        subsets: list[_Subset] = [(), ((0, 0.0),)]
        numbers, arcs, finals = {subsets[1]: 1}, list[Arc](), []
        for source, subset in enumerate(subsets):  # The list grows as subsets are reached.
            reached, by_word = self.closure(dict(subset)), dict[int, dict[int, float]]()
            finals.append(reached.get(1, -math.inf))
            for state, behind in reached.items():
                for word, _, target in self.arcs[state]:
                    if word is not None:
                        by_word[word][target] = max(by_word.setdefault(word, {}).get(target, -math.inf), behind)
            for word, targets in by_word.items():
                best = max(targets.values())
                kept = (
                    (state, round(weight - best, 4))
                    for state, weight in targets.items()
                    if weight > best - _MOST_BEHIND
                )
                if numbers.setdefault(following := tuple(sorted(kept)), len(subsets)) == len(subsets):
                    subsets.append(following)
                arcs.append((source, word, best, numbers[following]))
            _require_small(len(subsets), _MOST_STATES)
            _require_small(len(arcs), _MOST_ARCS)
        return WordAutomaton.from_arcs(tuple(self.words), arcs, finals)


def _require_small(count: int, most: int) -> None:
    if count > most:
        raise InputError(f"the grammar expands to over {most:,} states or arcs; use an n-gram model for one so large")
