"""What would be slow on an accelerator: compilations, reads, and operations that a device takes one at a time."""

import collections

import jax
import numpy as np
import pytest
from helpers import diagonal_gmm

from jaxasr import Frames, data, hmm, mixtures
from jaxasr.core._batches.batching import plan_batches
from jaxasr.core._batches.layout import shape_for_device
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.device import for_device, paths_for
from jaxasr.decode import Decoder, sentences

WORDS = hmm.WholeWords(["A", "B"], 2)
on_one_device = pytest.mark.skipif(jax.device_count() > 1, reason="sharding adds programs of its own")
COUNTS = collections.Counter()
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: COUNTS.update(["compilations"] * event.endswith("backend_compile_duration"))
)


@pytest.fixture
def costs(monkeypatch, capfd):
    """A CPU's arrays need no copy to the host, so reads are counted where NumPy or Python asks for their values."""
    kind = type(jax.numpy.zeros(1))

    def counting(function):
        def counted(value, *arguments, **settings):
            COUNTS["reads"] += isinstance(value, kind)
            return function(value, *arguments, **settings)

        return counted

    for name in "asarray", "array":
        monkeypatch.setattr(np, name, counting(getattr(np, name)))
    monkeypatch.setattr(kind, "_value", property(counting(kind._value.fget)))

    def of(work):
        COUNTS.clear()
        capfd.readouterr()
        with jax.transfer_guard_host_to_device("log_explicit"):
            jax.block_until_ready(work())
        return COUNTS["compilations"], COUNTS["reads"], capfd.readouterr().err.count("host-to-device transfer")

    return of


def model(seed, components=2):
    return hmm.HMM(diagonal_gmm(np.random.default_rng(seed), WORDS.num_states, components, 5), np.full(7, 0.5))


def utterances(count):
    random = np.random.default_rng(count)
    return [Frames(random.normal(size=(random.integers(150, 250), 5)).astype("f")) for _ in range(count)]


def batches(count):
    return data.packed_batches(utterances(count), [WORDS.transcript(["A", "B"])] * count)


@on_one_device
def test_a_baum_welch_iteration_compiles_nothing_and_costs_the_same_for_more_batches(costs):
    few, many, other, larger = batches(45), batches(170), model(1), model(0, 4)
    floor = jax.numpy.ones(5)
    assert len(many) > 2 * len(few) > 2
    with paths_for("accelerator"):
        for own in few, many:
            hmm.baum_welch.step(model(0), own, floor)
        counts = [costs(lambda own=own: hmm.baum_welch.step(other, own, floor)) for own in (few, many)]
        assert counts[0] == counts[1] and counts[0][0] == 0
        assert costs(lambda: hmm.baum_welch.step(larger, many, floor))[0] == 3


@on_one_device
def test_an_em_iteration_on_an_array_compiles_nothing(costs):
    rows, floor = jax.device_put(np.random.default_rng(0).normal(size=(9000, 5)).astype("f")), jax.numpy.ones(5)
    first, second = (diagonal_gmm(np.random.default_rng(seed), 4, 5) for seed in (0, 1))
    mixtures.em.step(first, rows, floor)
    assert costs(lambda: mixtures.em.step(second, rows, floor)) == (0, 3, 11)


@on_one_device
def test_other_utterances_and_another_model_are_decoded_by_the_same_two_programs(costs):
    first, second = (Decoder(model(seed), WORDS.loop(), [seed, 20.0]) for seed in (0, 1))
    with paths_for("cpu"):
        assert costs(lambda: sentences(first, utterances(45)))[0] == 2
        assert costs(lambda: sentences(second, utterances(170)))[0] == 0


def test_a_program_that_was_prepared_is_not_compiled_again(costs):
    program, x = Compiled(lambda x: jax.numpy.sin(x) * 3), np.arange(7, dtype="f")
    assert costs(lambda: (program.prepare(jax.ShapeDtypeStruct((7,), "f")), program(x))[1])[0] == 1
    np.testing.assert_allclose(jax.jit(program)(x), 3 * np.sin(x), atol=1e-6)


def test_one_utterance_gets_one_row_on_any_device():
    with paths_for("accelerator"):
        assert [plan.rows for plan in plan_batches(utterances(1), for_device(12))] == [1]
        assert shape_for_device([np.array([150])], 8192) == (1, 256, 1)


def equations(jaxpr, looping=False):
    for equation in jaxpr.eqns:
        yield equation, looping
        for inner in jax.tree.leaves(equation.params):
            yield from equations(inner, looping or equation.primitive.name == "scan") if hasattr(inner, "eqns") else ()


@pytest.mark.parametrize("topology", [WORDS, hmm.Triphones({"A": [["X", "Y"], ["Y"]], "B": [["Y", "X"]]})])
def test_forward_backward_fetches_no_single_score_and_scatters_nothing_on_an_accelerator(topology):
    (batch,) = data.packed_batches(utterances(4), [topology.transcript(["A", "B", "A"])] * 4)
    gmm = diagonal_gmm(np.random.default_rng(0), topology.num_states, 2, 5)
    with paths_for("accelerator"):
        jaxpr = jax.make_jaxpr(hmm.baum_welch.statistics)(hmm.HMM(gmm, np.full(topology.num_states, 0.5)), [batch])
    found = list(equations(jaxpr))
    gathers = [own for own, looping in found if looping and own.primitive.name == "gather"]
    assert gathers and all(np.prod(own.params["slice_sizes"]) > 1 for own in gathers)
    assert not [own for own, _ in found if own.primitive.name.startswith("scatter")]
