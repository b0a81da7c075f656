import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_lowers_exactly
from scipy.special import logsumexp, softmax

from jaxasr import InputError
from jaxasr.hmm import GraphBuilder, Phones, WholeWords, forward, occupancies, stack_graphs, viterbi, word_spans

WORDS = WholeWords(["A", "B", "C"], 2)


def random_graph(random, nodes=4, states=3):
    """A graph with a junction, and the same thing as matrices. Nodes 0 to 2 reach 3 only through the junction."""
    builder, emits = GraphBuilder(states), random.integers(states, size=nodes)
    points, junction = [builder.node(state) for state in emits], builder.junction()
    moves = np.where(random.random((nodes, nodes)) < 0.6, random.normal(size=(nodes, nodes)), -np.inf)
    np.fill_diagonal(moves, random.normal(size=nodes))
    moves[:3, 3] = -np.inf
    initial, final, merging = random.normal(size=(3, nodes))
    initial[1] = final[2] = -np.inf
    for source, point in enumerate(points):
        builder.arc(builder.start, point, initial[source])
        builder.arc(point, builder.end, final[source])
        for target in np.flatnonzero(np.isfinite(moves[source])):
            builder.arc(point, points[target], moves[source, target])
    for source in range(3):
        builder.arc(points[source], junction, merging[source])
    builder.arc(junction, points[3], merging[3])
    moves[:3, 3] = merging[:3] + merging[3]
    return builder.build(), emits, initial, moves, final


@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_enumerating_all_paths(seed):
    random = np.random.default_rng(seed)
    graph, emits, initial, moves, final = random_graph(random)
    table = random.normal(0, 2, (6, 3))
    paths = np.array(list(itertools.product(range(4), repeat=6)))
    scores = initial[paths[:, 0]] + moves[paths[:, :-1], paths[:, 1:]].sum(1) + final[paths[:, -1]]
    scores += table[np.arange(6), emits[paths]].sum(1)
    best = viterbi(graph, table)
    assert forward(graph, table) == pytest.approx(logsumexp(scores), abs=1e-4)
    assert best.score == pytest.approx(scores.max(), abs=1e-4)
    np.testing.assert_array_equal(best.states, emits[paths[scores.argmax()]])
    expected = np.einsum("p,pts->ts", softmax(scores), np.eye(3)[emits[paths]])
    np.testing.assert_allclose(occupancies(graph, table), expected, atol=1e-5)


@pytest.mark.parametrize("penalty", [-3.0, 0.0, 4.0])
def test_the_loop_is_the_union_of_all_transcripts(penalty):
    table = np.random.default_rng(0).normal(0, 2, (7, WORDS.num_states))
    strings = [words for count in (1, 2, 3) for words in itertools.product("ABC", repeat=count)]
    graphs = stack_graphs([WORDS.transcript(words) for words in strings])
    cost = penalty * np.array([len(words) for words in strings])
    loop = WORDS.loop().with_penalty(penalty)
    totals = jax.vmap(forward, (0, None))(graphs, table) - cost
    assert forward(loop, table) == pytest.approx(logsumexp(totals), abs=1e-4)
    bests = jax.vmap(viterbi, (0, None))(graphs, table).score - cost
    assert tuple(span.word for span in word_spans(viterbi(loop, table), "ABC")) == strings[bests.argmax()]


def test_a_large_vocabulary_gives_word_times():
    words = WholeWords([f"w{index}" for index in range(12)], 2)
    states = [0, 1, 2, 25, 25, 26, 25, 26, 1, 1, 3, 4, 4, 0, 2]
    path = viterbi(words.loop(), 50 * np.eye(words.num_states)[states])
    assert word_spans(path, words.vocabulary) == [("w11", 0.03, 0.06), ("w11", 0.06, 0.08), ("w0", 0.1, 0.13)]


def test_unequal_lengths_in_a_batch_give_the_results_and_gradients_of_each_alone():
    random = np.random.default_rng(1)
    graphs, lengths = [WORDS.transcript(list(words)) for words in ("A", "BCA")], np.array([5, 12])
    tables = random.normal(size=(2, 12, WORDS.num_states))
    tables[0, 5:] = np.nan
    batch = stack_graphs(graphs, 16), tables, lengths
    scores, gradients = jax.vmap(jax.value_and_grad(forward, 1))(*batch)
    paths = jax.vmap(viterbi)(*batch)
    for row, (graph, length) in enumerate(zip(graphs, lengths, strict=True)):
        table = tables[row, :length]
        assert scores[row] == pytest.approx(float(forward(graph, table)), abs=1e-5)
        np.testing.assert_allclose(gradients[row, :length], occupancies(graph, table), atol=1e-6)
        np.testing.assert_array_equal(paths.states[row, :length], viterbi(graph, table).states)
    assert not gradients[0, 5:].any() and (paths.states[0, 5:] == -1).all()


def test_no_path_is_minus_infinity_with_zero_gradient():
    graph, table = WORDS.transcript(["A", "B"]), jnp.zeros((3, WORDS.num_states))
    assert forward(graph, table) == -np.inf
    np.testing.assert_array_equal(occupancies(graph, table), 0)
    with pytest.raises(InputError, match="fewer frames"):
        word_spans(viterbi(graph, table), "ABC")


def test_posteriors_stay_exact_over_a_long_utterance():
    table = np.random.default_rng(2).normal(-80, 10, (20_000, WORDS.num_states))
    with jax.enable_x64(True):
        exact = occupancies(WORDS.loop(), table)
    assert exact.dtype == np.float64
    np.testing.assert_allclose(occupancies(WORDS.loop(), table), np.asarray(exact), atol=2e-4)


@pytest.mark.parametrize("score", [forward, occupancies, lambda graph, table: viterbi(graph, table).score])
def test_gradients_and_lowering(score):
    def function(given):
        table, loops, penalty = given
        return score(WORDS.loop().with_self_loops(loops).with_penalty(penalty), table)

    random = np.random.default_rng(3)
    given = random.normal(size=(9, WORDS.num_states)), random.uniform(0.2, 0.8, WORDS.num_states), np.array(0.5)
    assert_gradient_matches_differences(function, given)
    assert_lowers_exactly(function, given)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: GraphBuilder(3).node(3), "state 3 is out of range"),
        (lambda: GraphBuilder(3, 2).node(0, -1), "word -1 is out of range"),
        (lambda: WORDS.transcript(["D"]), "unknown word 'D'"),
        (lambda: WORDS.transcript("A B"), "split"),
        (lambda: forward(WORDS.loop(), np.zeros((4, 5))), "9 states, but got 5"),
        (lambda: viterbi(WORDS.loop(), np.zeros((4, 9)), 5), "at most 4"),
    ],
)
def test_ids_out_of_range_are_refused_on_the_host(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_phones_spell_words_and_a_silent_loop_may_hold_none():
    phones = Phones({"AB": [["A", "B"], ["B"]], "BA": [["B", "A"]]}, states_per_phone=1)
    for states, words in ([3, 4, 0, 2, 4, 3], [0, 1]), ([0, 2, 4, 4, 1, 4], [0, 0]), ([0, 0, 1, 1, 2, 2], []):
        path = viterbi(phones.loop(silent=True).with_penalty(1), np.where(np.eye(5)[states], 0, -50.0))
        assert path.states.tolist() == states and path.words[path.starts].tolist() == words
    each_variant = [
        forward(phones.transcript(["AB"]), np.where(np.eye(5)[own], 0, -np.inf)) for own in ([3, 4], [4, 4])
    ]
    np.testing.assert_allclose(each_variant, np.log(0.5**3), rtol=1e-6)
