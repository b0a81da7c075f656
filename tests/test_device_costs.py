"""What would be slow on a TPU: compilations, waits for a result, and transfers. docs/scale.md quotes these counts."""

import collections

import jax
import numpy as np
import pytest
from helpers import diagonal_gmm

from jaxasr import Frames, data, hmm, mixtures
from jaxasr.decode import Decoder
from jaxasr.recipes._spool import spooled

WORDS = hmm.WholeWords(["A", "B"], 2)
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
    """Six of them fill a batch of 12 s."""
    random = np.random.default_rng(count)
    return [Frames(random.normal(size=(random.integers(100, 200), 5)).astype("f")) for _ in range(count)]


def batches(count):
    return data.training_batches(utterances(6 * count), [WORDS.transcript(["A", "B"])] * 6 * count, 12)


def test_a_baum_welch_iteration_compiles_nothing_and_waits_no_more_often_for_more_batches(costs):
    few, many, other, larger = batches(2), batches(7), model(1), model(0, 4)
    floor = jax.numpy.ones(5)
    hmm.baum_welch.step(model(0), few, floor)
    assert costs(lambda: hmm.baum_welch.step(other, few, floor)) == (0, 4, 11 + 2)
    assert costs(lambda: hmm.baum_welch.step(other, many, floor)) == (0, 4, 11 + 7)
    stored = spooled(many)
    assert costs(lambda: hmm.baum_welch.step(other, stored, floor)) == (0, 4, 11 + 7 * 14)
    assert 0 < costs(lambda: hmm.baum_welch.step(larger, many, floor))[0] <= 6


def test_an_em_iteration_on_an_array_compiles_nothing(costs):
    rows, floor = jax.device_put(np.random.default_rng(0).normal(size=(9000, 5)).astype("f")), jax.numpy.ones(5)
    first, second = (diagonal_gmm(np.random.default_rng(seed), 4, 5) for seed in (0, 1))
    mixtures.em.step(first, rows, floor)
    assert costs(lambda: mixtures.em.step(second, rows, floor)) == (0, 3, 6)


def test_a_decoded_batch_is_three_arrays_in_and_four_out(costs):
    first, second = (Decoder(model(seed), WORDS.loop(), [seed, 20.0]) for seed in (0, 1))
    few, many = utterances(12), utterances(42)
    assert costs(lambda: data.map_frames(first, few))[0] == 1
    assert [costs(lambda own=own: data.map_frames(second, own)) for own in (few, many)] == [
        (0, 2 * 4, 2 * 3),
        (0, 7 * 4, 7 * 3),
    ]
