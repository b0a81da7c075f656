import itertools
import math

import arpa
import jax
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxasr import InputError, io, models
from jaxasr.hmm import (
    LanguageModel,
    Triphones,
    WholeWords,
    WordAutomaton,
    forward,
    kneser_ney,
    stack_graphs,
    tie_states,
    viterbi,
)

LEXICON = {"A": [["a"]], "AB": [["a", "b"], ["c", "b"]], "BC": [["b", "c"]]}
MODEL = """a comment

\\data\\
ngram 1=5
ngram 2=4
ngram 3=2

\\1-grams:
-99\t<s>\t-0.3
-0.7\t</s>
-0.5\tA\t-0.2
-0.6\tAB\t-0.4
-0.9\tBC

\\2-grams:
-0.2\t<s> AB\t-0.1
-0.3\tA BC\t-0.25
-1.5\tAB A\t-0.6
-0.4\tAB </s>

\\3-grams:
-0.1\t<s> AB A
-2.0\tAB A BC

\\end\\
"""
SENTENCES = [words for count in (1, 2, 3, 4) for words in itertools.product(LEXICON, repeat=count)]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (file := tmp_path_factory.mktemp("arpa") / "model.lm").write_text(MODEL)
    return io.read_arpa(file)


@pytest.fixture(scope="module")
def tied(model):
    """Frames depend on the phone before and on the one after, so the trees ask about both."""
    random, start = np.random.default_rng(0), Triphones(LEXICON, model, language_weight=2, states_per_phone=1)
    contexts = np.column_stack([random.integers([0, 1, 0], 4, (3000, 3)), np.zeros(3000, int)])
    return tie_states(start, 5 * contexts[:, :3] + random.normal(size=(3000, 3)), contexts, 24, 10)


def test_scores_match_an_independent_reader(model):
    (peer,) = arpa.loads(MODEL)
    for words in SENTENCES:
        assert model.sentence_log_probability(words) == pytest.approx(peer.log_s(words) * math.log(10))


def test_a_model_is_the_same_whatever_blocks_it_is_written_and_read_in(model, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxasr.io._text.arpa._LINES_AT_ONCE", 2)
    io.write_arpa(tmp_path / "copy.lm", model)
    (tmp_path / "bad.lm").write_text(MODEL.replace("-0.4\tAB </s>", "\n  \n-0.4\tAB </s> x").replace("\\2", " \\2"))
    assert "\n-99.000000\t<s>\t-0.300000\n-0.700000\t</s>\n" in (tmp_path / "copy.lm").read_text()
    for size in 5, 23, 64:
        monkeypatch.setattr(io.text, "_BLOCK_BYTES", size)
        assert io.read_arpa(tmp_path / "copy.lm") == model == LanguageModel(model.ngrams)
        with pytest.raises(InputError, match="line 21 should be"):
            io.read_arpa(tmp_path / "bad.lm")
    assert model != LanguageModel((*model.ngrams[:-1], (("AB", "A", "A"), *model.ngrams[-1][1:])))


@pytest.mark.parametrize(("order", "kept"), [(1, 1), (2, 0), (3, 1), (4, 0.5), (5, 0.3)])
def test_the_automaton_of_a_pruned_model_gives_each_sentence_its_score(order, kept):
    random = np.random.default_rng(order)
    text = [random.choice([*"abcd", "<unk>"], random.integers(6)).tolist() for _ in range(60)]
    ngrams = [ngram for ngram in kneser_ney(text, order).ngrams if len(ngram[0]) == 1 or random.random() < kept]
    pruned = LanguageModel(tuple((words, score, back_off - 0.1) for words, score, back_off in ngrams))
    automaton = WordAutomaton.from_ngrams(pruned, "cxayb")
    arcs = {(source, word): rest for source, word, *rest in zip(*automaton[1:5], strict=True)}
    assert len(arcs) == len(automaton.words)
    for sentence in (random.integers(5, size=random.integers(7)) for _ in range(100)):
        state, total = 1, 0.0
        for word in sentence:
            while (state, word) not in arcs:
                state, total = automaton.lower[state], total + automaton.back_offs[state]
            state, total = arcs[state, word][1], total + arcs[state, word][0]
        expected = pruned.sentence_log_probability(["cxayb"[word] for word in sentence])
        assert total + automaton.finals[state] == pytest.approx(expected)


def test_an4s_model_is_read(corpus):
    model = io.read_arpa(corpus / "an4/etc/an4.lm")
    assert model.order == 2 and model.log_probability("YES", ["NO"]) == pytest.approx(-2.0253 * math.log(10))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.5\tA\t-0.2", "A\t-0.2", "line 11 should be a log10 probability"),
        ("-0.3\tA BC\t-0.25", "-0.3\tA", "line 17 should be a log10 probability, 2 word"),
        ("-0.9\tBC", "nan\tBC", "line 13"),
        ("-0.9\tBC", "-0.9\tA", "line 13 repeats"),
        ("ngram 2=4", "ngram 2", "line 5"),
        ("ngram 2=4", "ngram 2=5", "promises 5 2-grams"),
        ("\\end\\", "", "cut short"),
        ("\\data\\", "", "not an ARPA model"),
    ],
)
def test_a_malformed_line_is_named(tmp_path, old, new, message):
    (tmp_path / "bad.lm").write_text(MODEL.replace(old, new))
    with pytest.raises(InputError, match=message):
        io.read_arpa(tmp_path / "bad.lm")


def test_missing_words_are_listed(model):
    with pytest.raises(InputError, match="lacks X, Y"):
        Triphones(LEXICON).transcript(["A", "X", "Y"])
    with pytest.raises(InputError, match="neither NEW nor <unk>"):
        Triphones({**LEXICON, "NEW": [["a"]]}, model).loop()


def test_the_loop_is_the_union_of_all_transcripts_at_their_language_scores(tied):
    table = np.random.default_rng(1).normal(0, 2, (4, tied.num_states))
    graphs, loop = stack_graphs([tied.transcript(words) for words in SENTENCES]), tied.loop()
    expected = logsumexp(jax.vmap(forward, (0, None))(graphs, table))
    assert forward(loop, table) == pytest.approx(expected, abs=1e-4)
    assert forward(loop, table, pruned=True) == pytest.approx(expected, abs=1e-4)
    path, bests = viterbi(loop, table), jax.vmap(viterbi, (0, None))(graphs, table).score
    assert tuple(tied.vocabulary[word] for word in path.words[path.starts]) == SENTENCES[bests.argmax()]
    assert path.score == pytest.approx(float(bests.max()), abs=1e-4)


def test_contexts_cross_words_and_stop_at_silence(tied):
    def states(*phones):
        around = np.array([0, *phones, 0])
        return tied.states(np.column_stack([around[:-2], phones, around[2:], np.zeros(len(phones), int)]))

    def fits(own):
        return forward(tied.transcript(["A", "BC"]), np.where(np.eye(tied.num_states)[own], 0, -np.inf)) > -np.inf

    joined, apart = states(1, 2, 3), np.r_[states(1), states(2, 3)]
    assert tied.num_states == 24 and (joined != apart).any()
    assert fits(joined) and not fits(apart) and fits(np.r_[apart[:1], 0, 2, apart[1:]])
    np.testing.assert_array_equal(tied.contexts(joined)[:, :3], [[0, 1, 2], [1, 2, 3], [2, 3, 0]])


def test_the_first_split_is_the_context_that_matters():
    random, start = np.random.default_rng(0), Triphones(LEXICON, states_per_phone=1)
    contexts = np.column_stack([random.integers([0, 1, 0], 4, (2000, 3)), np.zeros(2000, int)])
    special = (contexts[:, 1] == 2) & (contexts[:, 2] == 3)
    states = tie_states(start, random.normal(size=(2000, 2)) + 4 * special[:, None], contexts, 7, 10).states(contexts)
    assert len(set(states[special])) == 1 and not set(states[special]) & set(states[~special])


def test_trees_and_the_language_model_are_saved(tied, tmp_path):
    models.save_tree(tmp_path / "tied", tied)
    assert models.load_tree(tmp_path / "tied") == tied


@pytest.mark.parametrize("silent", [False, True])
@pytest.mark.slow
def test_whole_words_weigh_each_sentence_by_the_language_model(model, silent):
    plain, weighted = WholeWords(list(LEXICON), 2), WholeWords(list(LEXICON), 2, model)
    (peer,) = arpa.loads(MODEL)
    for words in SENTENCES[::7]:
        states = [state for word in words for state in plain.spellings(plain.vocabulary.index(word))[0]]
        table = np.where(np.eye(plain.num_states)[states], 0.0, -np.inf)  # Only this sentence fits.
        for graph in lambda topology: topology.loop(silent=silent), lambda topology, w=words: topology.transcript(w):
            gain = viterbi(graph(weighted), table, len(table)).score - viterbi(graph(plain), table, len(table)).score
            assert gain == pytest.approx(peer.log_s(words) * math.log(10), abs=1e-3)


@pytest.fixture(scope="module")
def placed():
    """Every phone sounds different at each place in a word, whatever its neighbours."""
    lexicon, random = (
        {"a": [["A"]], "aa": [["A", "A"]], "aba": [["A", "B", "A"]], "ba": [["B", "A"]]},
        np.random.default_rng(0),
    )
    contexts = random.integers([0, 1, 0, 0, 0], [3, 3, 3, 1, 4], (2000, 5))
    rows = 5.0 * contexts[:, 4:] + random.normal(size=(2000, 1))
    return tie_states(Triphones(lexicon, states_per_phone=1), rows, contexts, 11, 10)


def test_trees_find_a_phones_place_in_its_word_and_graphs_use_it(placed):
    phones, places = [1, 1, 1, 1, 2, 1, 2, 1], [3, 1, 2, 1, 0, 2, 1, 2]
    states = placed.states(np.array([[0, phone, 0, 0, place] for phone, place in zip(phones, places, strict=True)]))
    assert len(set(states)) == len(set(zip(phones, places, strict=True)))
    assert placed.spellings(2) == [states[3:6].tolist()]
    table = np.where(np.eye(placed.num_states)[states], 0, -np.inf).astype("f")
    for graph in placed.transcript(["a", "aa", "aba", "ba"]), placed.loop():
        path = viterbi(graph, table)
        assert np.asarray(path.words)[np.asarray(path.starts)].tolist() == [0, 1, 2, 3]
    assert placed.contexts(states, np.asarray(path.starts))[:, 4].tolist() == places
    with pytest.raises(InputError, match="the words' starts"):
        placed.states(placed.contexts(states))


def test_a_phone_loop_has_every_phone_at_every_place(placed):
    states = np.random.default_rng(1).permutation(np.arange(3, placed.num_states).repeat(3))
    table = np.where(np.eye(placed.num_states)[states], 0, -np.inf).astype("f")
    assert forward(placed.phone_loop(), table) > -np.inf
