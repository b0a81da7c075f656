"""JSGF grammars, against regular expressions for the same sentences."""

import itertools
import math
import re

import pytest

from jaxasr import InputError, io


@pytest.fixture
def read(tmp_path):
    def read(rules, header="#JSGF V1.0 UTF-8 en;\ngrammar com.acme.test;\n"):
        (tmp_path / "test.jsgf").write_text(header + rules, "utf-8")
        return io.read_jsgf(tmp_path / "test.jsgf")

    return read


def weight(automaton, words):
    arcs = zip(automaton.sources, automaton.words, automaton.weights, automaton.targets, strict=True)
    arcs = {(source, automaton.vocabulary[word]): rest for source, word, *rest in arcs}
    assert len(arcs) == len(automaton.sources)
    state, total = 1, 0.0
    for word in words:
        more, state = arcs.get((state, word), (-math.inf, 0))
        total += more
    return total + automaton.finals[state]


@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ("public <s> = a b | a c;", "ab|ac"),
        ("public <s> = a [b] c* | (b a)+;", "ab?c*|(ba)+"),
        ("public <s> = <t>+ c; <t> = [a] [b];", "(a?b?)+c"),
        ("public <s> = a <s> | b <t>; <t> = c <test.s> | <NULL>;", "(a|bc)*b"),
        ('public <s> = "a b" {tag \\} ;} c; /* ; */ public <t> = c // b\n | a <VOID>;', "abc|c"),
        ("public <s> = (/1/ a | /0/ b | /3.5f/ a c)* b;", "(a|ac)*b"),
        ("public <s> = (a | b)* a (a | b) (a | b);", "[ab]*a[ab][ab]"),
    ],
)
def test_it_accepts_exactly_the_sentences_of_the_regular_expression(read, rules, pattern):
    automaton = read(rules)
    for words in ("".join(one) for size in range(6) for one in itertools.product("abc", repeat=size)):
        assert (weight(automaton, words) > -math.inf) == bool(re.fullmatch(pattern, words)), words


def test_weights_are_shares_and_a_sentence_takes_its_best_derivation(read):
    automaton = read("public <s> = /1/ a b | /6/ a c | /3/ a (/1/ b | /1/ d);", header="")
    assert [math.exp(weight(automaton, words)) for words in ("ab", "ac", "ad")] == pytest.approx(
        [0.15, 0.6, 0.15], 1e-3
    )


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <s> = <s> a | b;", "<s> is left-recursive; write"),
        ("public <s> = [a] <t>; <t> = <s> b | c;", "<s> is left-recursive"),
        ("public <s> = a <s> b | c;", "<s> has words after its own recursion"),
        ("public <s> = a <s>;", "no sentence"),
        ("public <s> = <colour>; <color> = a;", "line 3: unknown rule 'colour'; did you mean 'color'"),
        ("<s> = a;", "no public rule"),
        ("public <s> = (a |\n b;", r"line 4 has ';'; expected \) to close the \( of line 3"),
        ("public <s> = a | ;", "expected a word"),
        ("public <s> = a\npublic <t> = b;", "line 4 has '='; expected ; at the end of <s>"),
        ("public <s> = /2/ a | b;", "a weight to each alternative"),
        ("public <s> = a; <s> = b;", "defines <s> again"),
        ("import <other.*>; public <s> = a;", "copy its rules"),
        ("public <s> = " + "(" * 999, "over 100 brackets"),
    ],
)
def test_a_mistake_is_named_with_its_cure(read, rules, message):
    with pytest.raises(InputError, match=message):
        read(rules)
