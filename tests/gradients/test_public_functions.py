"""Every pure public function works under `jit`, `vmap` and `grad`. The others say that they run on the host."""

import inspect
import operator
import re

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import surface
from examples import examples, quickly_compiled
from helpers import assert_trees_close, diagonal_gmm, layer_tolerance, stacked

import jaxasr
from jaxasr import Frames, InputError, Recognizer, features, hmm, ranges, waveform

PURE = ["core", "features", "mixtures", "hmm", "enhance", "adapt", "nnet", "decode"]
NO_ARRAY_IN = [
    "InputError",
    "features.is_enhancer",
    "features.log_mel",
    "features.mfcc",
    "mixtures.q_gaussian.limit",
    "nnet.optimizer",
    "adapt.RegressionTree",
    "hmm.AcousticModel",
    "hmm.Phones",
    "hmm.Triphones",
    "hmm.WholeWords",
]
"""These take no float array, so there is nothing to transform."""
BRANCHING = "enhance.nmf.exemplars", "enhance.nmf.learn_bases", "nnet.Hybrid", "nnet.factorize", "nnet.singular_values"
"""These take another way when they are not traced. Running the others an operation at a time would only be slow."""
ELSEWHERE = ["nnet.Flax"]  # It needs an extra, and has its own tests.


def test_each_public_name_has_an_example_or_says_that_it_runs_on_the_host():
    named = [operator.attrgetter(name)(jaxasr) for names in (*examples(), NO_ARRAY_IN, ELSEWHERE) for name in names]

    def is_covered(value):
        record = inspect.isclass(value) and (issubclass(value, tuple | ranges.Range) or inspect.isabstract(value))
        return record or value in named or re.search(r"\bon\s+the\s+host", value.__doc__)

    homes = tuple(f"jaxasr.{package}." for package in PURE)
    pure = [(name, one) for name, one in surface.exports() if callable(one) and one.__module__.startswith(homes)]
    assert len(pure) > 200 and not [name for name, value in pure if not is_covered(value)]


@pytest.mark.slow
def test_each_function_gives_the_same_result_under_vmap_and_a_finite_gradient(subtests):
    for name, (function, arguments) in examples()[1].items():
        with subtests.test(name):
            check(function, arguments, name in BRANCHING, layer_tolerance(1e-3) if name.startswith("nnet.") else 1e-3)


def check(function, arguments, eagerly, tolerance):
    *arguments, keywords = arguments if isinstance(arguments[-1], dict) else (*arguments, {})
    floats, rest = eqx.partition((arguments, keywords), eqx.is_inexact_array)

    def total(floats):
        given, named = eqx.combine(floats, rest)
        result = eqx.filter(function(*given, **named), eqx.is_array)
        finite = [jnp.where(jnp.isfinite(leaf), leaf, 0) for leaf in jax.tree.leaves(result)]
        return sum((jnp.sin(leaf).sum() for leaf in finite), jnp.zeros(())), result

    gradients, results = quickly_compiled(jax.vmap(jax.grad(total, has_aux=True)))(stacked([floats, floats]))
    chex.assert_tree_all_finite(gradients)
    chex.assert_tree_shape_prefix(results, (2,))
    expected = (total if eagerly else quickly_compiled(total))(floats)[1]
    assert_trees_close(jax.tree.map(lambda leaf: leaf[1], results), expected, tolerance, tolerance)


class TestAModuleAsAFunction(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True)
    def test_a_recogniser_gives_the_best_path(self):
        random, words = np.random.default_rng(0), hmm.WholeWords(["A", "B"], 1)
        audio = waveform(np.float32(random.normal(size=2000)), 8000)
        for _ in range(2):  # The second must not be given the first one's compiled arrays.
            model = hmm.HMM(diagonal_gmm(random, words.num_states, 1, 13), np.full(words.num_states, 0.6))
            recognizer = Recognizer(features.mfcc(8000), model, words)
            expected = model.best_path(recognizer.front_end(audio), words.loop())
            chex.assert_trees_all_close(self.variant(recognizer)(audio), expected, rtol=1e-4)


def test_numpy_takes_frames_as_their_real_rows():
    frames = Frames(jnp.arange(8.0).reshape(4, 2), 3)
    assert np.asarray(frames).tolist() == [[0, 1], [2, 3], [4, 5]] and np.array(frames, float).dtype == np.float64
    with pytest.raises(InputError, match="several lengths"):
        np.asarray(stacked([frames, frames]))
