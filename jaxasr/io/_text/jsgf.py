"""Grammars in the Java Speech Grammar Format (JSGF 1.0, a W3C note)."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from jaxasr.core._errors import InputError, require_known
from jaxasr.hmm import WordAutomaton, rules
from jaxasr.io.files import PathLike
from jaxasr.io.text import read_text

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\{(?:\\.|[^\\}])*\}|\#JSGF[^;\n]*;)
    |(?P<rule><[^<>\s]+>)|(?P<weight>/[^/\n]*/)|(?P<quoted>"(?:\\.|[^\\"\n])*")
    |(?P<mark>[;=|*+()\[\]])|(?P<word>[^\s;=|*+<>()\[\]{}/"]+)|(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
_SPECIAL: dict[str, rules.Expansion] = {"NULL": rules.Sequence(()), "VOID": rules.Choice((), ())}
_DEEPEST = 100


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def read_jsgf(path: PathLike) -> WordAutomaton:
    """Read a JSGF grammar. It accepts the sentences of any of its public rules.

    Rules may use `|`, `( )`, `[ ]`, `*`, `+`, weights, quotes, `<NULL>`, `<VOID>` and right recursion. Tags are
    ignored.

    Args:
        path: The file. It must hold all its rules, since imports are not followed.

    Example:
        >>> io.files.write_atomically("go.jsgf", "#JSGF V1.0; grammar go; public <go> = go (left | right) [now];")
        >>> io.read_jsgf("go.jsgf").vocabulary
        ('go', 'left', 'right', 'now')
    """
    parser = _Parser(str(path), unicodedata.normalize("NFC", read_text(path)))
    defined, public = parser.grammar()
    try:
        return rules.automaton(defined, public)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Parser:
    def __init__(self, path: str, text: str) -> None:
        self.path, self.tokens, self.name, self.depth = path, [*self._tokens(text)][::-1], "", 0
        self.references: list[_Token] = []

    def grammar(self) -> tuple[dict[str, rules.Expansion], list[str]]:
        if self._taken("word", "grammar"):
            self.name = self._expected("word", "the grammar's name").text
            self._expected(";", "; after the grammar's name")
        defined, public = dict[str, rules.Expansion](_SPECIAL), []
        while self.tokens[-1].kind != "end":
            if token := self._taken("word", "import"):
                raise InputError(f"{self._place(token)} imports another grammar; copy its rules into this file")
            is_public, name = self._taken("word", "public"), self._expected("rule", "a rule, as in <name> = words;")
            if name.text in defined:
                raise InputError(f"{self._place(name)} defines <{name.text}> again; join the two with |")
            self._expected("=", f"= after <{name.text}>")
            defined[name.text] = self._choice()
            self._expected(";", f"; at the end of <{name.text}>")
            public += [name.text] * bool(is_public)
        for token in self.references:
            try:
                require_known("rule", token.text, defined)
            except InputError as error:
                raise InputError(f"{self._place(token)}: {error}") from None
        if not public:
            raise InputError(f"{self.path} has no public rule; write public before the rule that may be spoken")
        return defined, public

    def _choice(self) -> rules.Expansion:
        first, weights, options, self.depth = self.tokens[-1], [], list[rules.Expansion](), self.depth + 1
        if self.depth > _DEEPEST:
            raise InputError(f"{self._place(first)} is inside over {_DEEPEST} brackets; name some parts as rules")
        while not options or self._taken("|"):
            weights += [self._weight(token)] if (token := self._taken("weight")) else []
            options.append(self._sequence())
        if len(weights) not in (0, len(options)) or (weights and not sum(weights)):
            raise InputError(f"{self._place(first)}: give a weight to each alternative or to none, and one above 0")
        self.depth -= 1
        logs = [math.log(weight / sum(weights)) if weight else -math.inf for weight in weights]
        return rules.Choice(tuple(options), tuple(logs or [0.0] * len(options)))

    def _sequence(self) -> rules.Expansion:
        parts = [self._unit()]
        while self.tokens[-1].kind in ("word", "quoted", "rule", "(", "["):
            parts.append(self._unit())
        return rules.Sequence(tuple(parts))

    def _unit(self) -> rules.Expansion:
        unit: rules.Expansion
        if token := self._taken("(") or self._taken("["):
            unit, closing = self._choice(), ")" if token.kind == "(" else "]"
            self._expected(closing, f"{closing} to close the {token.kind} of line {token.line}")
            unit = unit if token.kind == "(" else _optional(unit)
        elif token := self._taken("rule"):
            qualifier, _, name = token.text.rpartition(".")
            is_own = qualifier in (self.name, self.name.rpartition(".")[2])
            self.references.append(token := token._replace(text=name if is_own else token.text))
            unit = rules.Reference(token.text)
        elif token := self._taken("quoted"):
            unit = rules.Sequence(tuple(re.sub(r"\\(.)", r"\1", token.text[1:-1]).split()))
        else:
            unit = self._expected("word", "a word, a <rule> or a bracket").text
        while token := self._taken("*") or self._taken("+"):
            unit = rules.Repeat(unit) if token.kind == "+" else _optional(rules.Repeat(unit))
        return unit

    def _weight(self, token: _Token) -> float:
        if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?f?", text := token.text[1:-1].strip().lower()):
            raise InputError(f"{self._place(token)}: the weight {token.text} is not a number from 0; correct it")
        return float(text.removesuffix("f"))

    def _taken(self, kind: str, text: str | None = None) -> _Token | None:
        return self.tokens.pop() if self.tokens[-1].kind == kind and text in (None, self.tokens[-1].text) else None

    def _expected(self, kind: str, what: str) -> _Token:
        if token := self._taken(kind):
            return token
        found = "the end of the file" if (token := self.tokens[-1]).kind == "end" else repr(token.text)
        raise InputError(f"{self._place(token)} has {found}; expected {what}")

    def _place(self, token: _Token) -> str:
        return f"{self.path}, line {token.line}"

    @staticmethod
    def _tokens(text: str) -> Iterator[_Token]:
        line = 1
        for found in _TOKEN.finditer(text):
            if (kind := str(found.lastgroup)) != "skip":
                yield _Token(found[0] if kind == "mark" else kind, found[0][1:-1] if kind == "rule" else found[0], line)
            line += found[0].count("\n")
        yield _Token("end", "", line)


def _optional(unit: rules.Expansion) -> rules.Expansion:
    return rules.Choice((unit, _SPECIAL["NULL"]), (0.0, 0.0))
