"""The beam search against exact Viterbi, and its language model scores against the model's own."""

import contextlib
import itertools
import re
import weakref

import arpa
import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import assert_lowers_exactly

from jaxasr import Frames, InputError, decode, hmm, io, mixtures
from jaxasr.core._devices.device import paths_for
from jaxasr.decode import _beam_batches, beam

LEXICON = {
    "a": [["A"], ["B", "A"]],
    "ab": [["A", "B"]],
    "abe": [["A", "B"]],
    "abc": [["A", "B", "C"]],
    "abca": [["A", "B", "C", "A"]],
    "cab": [["C", "A", "B"], ["C", "B"]],
    "c": [["C"]],
}
best_path = eqx.filter_jit(beam.best_path)


def random_model(random, order):
    """Pruned at random, with back-off weights above and below one, so that a path through the back-off would show."""
    text = [random.choice(list(LEXICON), random.integers(1, 5)).tolist() for _ in range(12)]
    ngrams = hmm.kneser_ney(text, order, vocabulary=LEXICON).ngrams
    kept = [words for words, *_ in ngrams if len(words) == 1 or random.random() < 0.7]
    return hmm.LanguageModel(
        tuple((words, -3 * random.random(), random.normal() * (len(words) < order)) for words in kept)
    )


def random_triphones(random, model, states_per_phone=2, places=False):
    topology = hmm.Triphones(LEXICON, model, language_weight=2.0, states_per_phone=states_per_phone)
    contexts = np.column_stack(
        [*random.integers([0, 1, 0], 4, (400, 3)).T, random.integers(states_per_phone, size=400)]
        + [random.integers(4, size=400) for _ in range(places)]
    )
    return hmm.tie_states(topology, random.normal(size=(400, 2)), contexts, 10 * states_per_phone + 3, least_frames=1)


def words_of(path, topology):
    return [span.word for span in hmm.word_spans(jax.device_get(path), topology.vocabulary)]


@pytest.mark.parametrize(
    ("order", "states_per_phone", "places"),
    [(0, 1, False), (1, 3, False), (2, 2, False), (3, 2, False), (4, 1, False), (2, 2, True)],
)
def test_with_a_wide_beam_it_is_exact_viterbi(order, states_per_phone, places):
    random = np.random.default_rng(order)
    topology = random_triphones(random, random_model(random, order) if order else None, states_per_phone, places)
    loops = np.float32(random.uniform(0.3, 0.8, topology.num_states))
    exact = topology.loop().with_self_loops(loops).with_penalty(1.5)
    graph = beam.search_graph(topology).with_self_loops(loops).with_penalty(1.5).with_search(beam=np.inf, tokens=4096)
    for length in 40, 31, 25, 9, 3:
        table = np.float32(random.normal(0, 4, (40, topology.num_states)))
        found, expected = best_path(graph, table, np.int32(length)), jax.jit(hmm.viterbi)(exact, table, length)
        np.testing.assert_allclose(found.score, expected.score, rtol=1e-4, atol=1e-3)
        assert (found.states == expected.states).all()
        assert not order or ((found.words == expected.words).all() and (found.starts == expected.starts).all())


@pytest.fixture(scope="module")
def trigrams():
    random = np.random.default_rng(3)
    topology = random_triphones(random, random_model(random, 3))
    loops = np.float32(random.uniform(0.3, 0.8, topology.num_states))
    graph = beam.search_graph(topology).with_self_loops(loops).with_search(beam=np.inf, tokens=2048)
    return topology, loops, graph, np.float32(random.normal(0, 3, (40, topology.num_states)))


def test_language_scores_are_those_of_an_independent_arpa_reader(trigrams, tmp_path):
    topology, _, graph, _ = trigrams
    io.write_arpa(
        tmp_path / "lm.arpa", model := hmm.kneser_ney([["a", "ab", "c"], ["c", "a", "ab"], ["ab", "cab"]] * 2)
    )
    graph, random = beam.search_graph(topology.with_words(LEXICON, model)), np.random.default_rng(0)
    tables, words = jax.device_get(graph.grammar), [topology.vocabulary[word] for word in graph.words.tolist()]
    peers = [arpa.loadf(tmp_path / "lm.arpa")[0].log_s]
    with contextlib.suppress(ImportError):  # It has no wheels.
        import kenlm

        peers.append(kenlm.Model(str(tmp_path / "lm.arpa")).score)
    for sentence in (random.choice(len(words), size) for size in [1, 2, 3, 4, 6] * 5):
        state, total = np.array([1]), 0.0
        for word in sentence:
            state, back_off, entry = tables.follow(state, np.array([word]))
            total += (back_off + entry - tables.best[state])[0]
        for peer in peers:
            expected = peer(" ".join(words[word] for word in sentence))
            assert (total + tables.finals[state[0]]) / np.log(10) == pytest.approx(expected, abs=1e-4)


def test_a_narrow_search_finds_a_real_path_in_memory_that_ignores_the_graph(trigrams):
    topology, loops, graph, table = trigrams
    narrow = best_path(graph.with_search(tokens=12, beam=30.0), table)
    forced = hmm.viterbi(topology.transcript(words_of(narrow, topology)).with_self_loops(loops), table)
    assert -np.inf < narrow.score <= forced.score + 1e-3 and narrow.score < best_path(graph, table).score
    trace = jax.eval_shape(beam.search, graph.with_search(tokens=12), table)[1]
    assert all(leaf.size <= 40 * 12 * 2 for leaf in trace) and len(graph.targets) > 100


def test_utterances_that_share_one_compiled_search_get_their_own_paths(trigrams):
    topology, loops, *_ = trigrams
    random, shape = np.random.default_rng(0), (topology.num_states, 1, 3)
    model = hmm.HMM(mixtures.DiagonalGMM(np.zeros(shape[:2]), random.normal(size=shape), np.ones(shape)), loops)
    bare = beam.search_graph(topology).with_search(tokens=64)
    rows = [np.float32(random.normal(size=(length, 3))) for length in (290, 20, 31, 25)]
    rows[2][7, 1] = np.nan
    found = decode.best_paths(model, bare, list(map(Frames, rows)))
    assert [bool(np.isnan(path.score)) for path in found] == [False, False, True, False]
    for index in 0, 1, 3:
        table, path = model.emissions(Frames(rows[index])), found[index]
        expected = best_path(bare.with_self_loops(loops), table)
        assert float(path.score) == pytest.approx(float(expected.score), rel=1e-5)
        np.testing.assert_array_equal(path.words[: len(table)], expected.words)
        assert (path.states[len(table) :] == -1).all()


def test_a_table_of_scores_is_let_go_once_its_search_has_started(trigrams, monkeypatch):
    topology, loops, *_ = trigrams
    shape, real, tables, held = (topology.num_states, 1, 3), _beam_batches.as_mapped, [], []
    model = hmm.HMM(mixtures.DiagonalGMM(np.zeros(shape[:2]), np.zeros(shape), np.ones(shape)), loops)

    def watched(*arguments):
        for index, scored in real(*arguments):
            tables.append(weakref.ref(scored))
            held.append(sum(table() is not None for table in tables))
            yield index, scored

    monkeypatch.setattr(_beam_batches, "as_mapped", watched)
    decode.best_paths(model, beam.search_graph(topology).with_search(tokens=64), [Frames(np.zeros((290, 3), "f"))] * 30)
    assert len(held) == 30 and max(held) <= 2


def test_an_accelerator_searches_a_batch_to_the_same_paths(trigrams):
    topology, loops, *_ = trigrams
    random = np.random.default_rng(0)
    # Whole numbers tie, and so few tokens are pruned and collide in their hash table.
    tables = [np.float32(random.integers(-6, 6, (length, topology.num_states))) for length in (60, 20, 31, 25)]
    tables[2][7, 1] = np.nan
    model, found = hmm.HMM(jax.tree_util.Partial(lambda one: one.values), loops), []
    for kind in "cpu", "accelerator":
        with paths_for(kind):
            graph = beam.search_graph(topology).with_search(tokens=12)
            found.append(decode.best_paths(model, graph, list(map(Frames, tables))))
    assert [bool(np.isfinite(path.score)) for path in found[1]] == [True, True, False, True]
    for index in 0, 1, 3:
        on_cpu, accelerated = (paths[index] for paths in found)
        assert accelerated.score == pytest.approx(float(on_cpu.score), rel=1e-6)
        for column, expected in zip(accelerated[1:], on_cpu[1:], strict=True):
            np.testing.assert_array_equal(column[: len(tables[index])], expected[: len(tables[index])])


def test_on_an_accelerator_a_step_has_few_gathers_and_no_scatter_that_writes_twice_to_one_place(trigrams):
    graph, table = trigrams[2:]
    with paths_for("accelerator"):
        exported = jax.export.export(jax.jit(beam.step), platforms=["tpu", "cuda"])(graph, beam.start(graph), table[0])
    text = exported.mlir_module()
    assert 0 < text.count('"stablehlo.gather"') <= 17
    assert set(re.findall(r'"stablehlo.scatter".*unique_indices = (\w+)', text)) == {"true"}


def test_it_works_under_vmap_and_grad_and_lowers(trigrams):
    graph, table = trigrams[2].with_search(tokens=64), trigrams[3]
    scores = jax.jit(jax.vmap(jax.value_and_grad(lambda *own: beam.best_path(graph, *own).score)))
    (first, second), gradients = scores(np.stack([table, table[::-1]]), np.array([40, 17]))
    path = best_path(graph, table[::-1], np.int32(17))
    assert float(second) == pytest.approx(float(path.score)) != float(first)
    np.testing.assert_array_equal(gradients[1], jax.nn.one_hot(path.states, table.shape[1]))
    assert_lowers_exactly(beam.best_path, graph, table)


def test_frames_fed_in_parts_give_the_path_of_the_whole(trigrams):
    graph, table = (
        trigrams[2].with_search(tokens=256),
        np.float32(np.random.default_rng(0).normal(0, 3, (320, trigrams[3].shape[1]))),
    )
    online, expected = beam.Online(graph, block=16, lag=48), best_path(graph, table)
    for part in np.array_split(table, 9):
        online.feed(part)
    path, complete = online.path(ended=True)
    assert complete and path.score == pytest.approx(float(expected.score), rel=1e-5)
    assert all((found == column).all() for found, column in zip(path[1:], expected[1:], strict=True))


def test_a_path_that_was_settled_too_early_is_still_one_path(trigrams):
    # In a periodic table, two paths can stay apart for longer than the lag.
    (topology, loops, graph, _), table = trigrams, np.tile(trigrams[3], (8, 1))
    online = beam.Online(graph := graph.with_search(tokens=256), block=16, lag=48)
    online.feed(table)
    path = online.path(ended=True)[0]
    forced = hmm.viterbi(topology.transcript(words_of(path, topology)).with_self_loops(loops), table)
    assert path.score == pytest.approx(float(forced.score), abs=1e-2) and path.score < best_path(graph, table).score


def test_an_unfinished_sentence_gives_its_beginning_and_says_so(trigrams):
    topology, _, _, table = trigrams
    graph = beam.search_graph(topology, hmm.WordAutomaton.sentence(["abca"] * 9)).with_search(tokens=64)
    path, complete = beam.backtrace(graph, *(found := beam.search(graph, table)))
    assert not complete and 0 < len(words_of(path, topology)) < 9 and not len(beam.lattice(graph, *found).words)
    with pytest.raises(InputError, match="lexicon lacks abd"):
        beam.search_graph(topology, hmm.WordAutomaton.loop(["a", "abd"]))


def test_the_n_best_and_the_posteriors_are_those_of_enumeration():
    # With one state for each frame and no context, every segmentation is in the lattice.
    random, lexicon = np.random.default_rng(0), {"x": [["A", "B"]], "y": [["B", "A"]], "z": [["B", "B"]]}
    model = hmm.kneser_ney([["x", "y"], ["y", "y", "z"], ["x"]], 3)
    topology = hmm.Triphones(lexicon, model, language_weight=1.5, states_per_phone=1)
    table, loops = np.float32(random.normal(0, 1, (6, 5))), np.zeros(5, "f")
    table[:, :3] = -np.inf
    graph = beam.search_graph(topology).with_self_loops(loops).with_penalty(0.3).with_search(beam=1e4, tokens=256)
    lattice = beam.lattice(graph, *beam.search(graph, table), width=1e3)
    scores = {
        words: float(hmm.viterbi(topology.transcript(words).with_self_loops(loops).with_penalty(0.3), table).score)
        for words in itertools.product("xyz", repeat=3)
    }
    found = {tuple("xyz"[word] for word in rows[:, 0]): score for score, rows in lattice.sentences()}
    assert list(found) == sorted(scores, key=scores.get, reverse=True) and found == pytest.approx(scores, abs=1e-4)
    chances = np.exp(0.5 * np.array(list(scores.values())))
    expected = [chances[[words[1] == word for words in scores]].sum() / chances.sum() for word in "xyz"]
    for more, words in zip(weights := [-1.4, 0, 2, 20], lattice.rescored(weights, [0] * 4), strict=True):
        best = max(scores, key=lambda one: scores[one] + more * model.sentence_log_probability(one))
        assert tuple("xyz"[word] for word in words) == best
    np.testing.assert_allclose(lattice.confidences(np.array([[word, 2, 4] for word in range(3)]), 0.5), expected, 1e-4)


def test_a_narrow_lattice_holds_the_best_path_and_rescoring_follows_a_new_search(trigrams):
    topology, loops, graph, _ = trigrams
    random = np.random.default_rng(1)
    tables = [np.float32(random.normal(0, 3, (40, topology.num_states))) for _ in range(12)]
    model, frames = hmm.HMM(jax.tree_util.Partial(lambda one: one.values), loops), list(map(Frames, tables))
    bare = beam.search_graph(topology).with_search(beam=np.inf, tokens=2048)
    for table, (path, complete, lattice) in zip(tables, decode.lattices(model, bare, frames, 0.5), strict=True):
        assert complete and path.score == pytest.approx(float(best_path(graph, table).score), abs=1e-3)
        score, spans = next(lattice.sentences())
        assert score == pytest.approx(float(path.score), abs=1e-3)
        assert spans[:, 0].tolist() == path.words[path.starts].tolist()
    sizes, agreed = [], np.zeros(2)
    for table, (*_, lattice) in zip(tables, decode.lattices(model, bare, frames, 40), strict=True):
        (few, first, many), again = lattice.rescored([0] * 3, [3, 0, -3]), best_path(graph.with_penalty(3.0), table)
        agreed += [words == again.words[again.starts].tolist() for words in (first, few)]
        sizes.append(len(many) - len(few))
    assert agreed[0] <= 4 and agreed[1] >= 11  # A word's score after another left context is only estimated.
    assert min(sizes) >= 0 < max(sizes)
