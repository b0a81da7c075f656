import jax
import numpy as np
import pytest

from jaxasr import Frames, InputError, Transform, chain, iterate, sum_over, waveform
from jaxasr.core._batches.padding import bucket
from jaxasr.features import Cepstra, Deltas, Framing, Log, Normalize, mfcc


class Jitter(Transform):
    def apply(self, frames, key):
        return frames.replace(values=frames.values + jax.random.normal(key))


def test_domains_that_do_not_meet_are_refused_by_name():
    with pytest.raises(InputError, match="Cepstra takes log-mel frames, but Framing before it gives windows"):
        chain(Framing(8000), Cepstra())
    with pytest.raises(InputError, match="Log takes mel frames, but its input is waveform"):
        Log()(waveform(np.zeros(400), 8000))
    with pytest.raises(InputError, match="Transform instances"):
        chain(Normalize)


def test_chains_flatten_and_slice():
    front_end = chain(mfcc(8000), chain(Normalize(), Deltas()))
    audio = waveform(np.random.default_rng(0).normal(0, 0.1, 800), 8000)
    assert len(front_end) == 7 and front_end[:3](audio).domain == "mel"
    np.testing.assert_array_equal(front_end[3:](front_end[:3](audio)).values, front_end(audio).values)


def test_each_stage_draws_from_its_own_key_and_padding_stays_zero():
    frames, key = Frames(np.zeros((3, 1)), 2), jax.random.key(0)
    once, twice = chain(Jitter())(frames, key).values, chain(Jitter(), Jitter())(frames, key).values
    assert twice[0, 0] not in (0, 2 * once[0, 0]) and twice[2, 0] == 0


def test_a_length_beyond_the_array_is_refused():
    with pytest.raises(InputError, match="at most 3"):
        Frames(np.zeros((3, 1)), 4)


def test_iterate_returns_every_objective_and_is_differentiable():
    def cube(x):
        return iterate(lambda state: (state * x, state), 1.0, 3)

    np.testing.assert_allclose(cube(2.0)[1], [1, 2, 4])
    assert jax.grad(lambda x: cube(x)[0])(2.0) == 12


def test_sums_do_not_lose_small_terms():
    terms = [np.float32(2**24)] + [np.float32(1)] * 1000
    assert sum_over(lambda term: term, terms) == 2**24 + 1000
    with pytest.raises(InputError, match="no batches"):
        sum_over(lambda term: term, iter([]))


def test_an_hour_of_lengths_needs_few_shapes():
    sizes = {length: bucket(length, 100) for length in range(1, 360_000, 37)}
    assert len(set(sizes.values())) <= 23
    assert all(length <= size <= max(200, 1.5 * length) for length, size in sizes.items())
