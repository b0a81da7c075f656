import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import layer_tolerance

from jaxasr import Frames, InputError, nnet

KEY = jax.random.key(0)


@pytest.mark.usefixtures("exact_products")
def test_it_is_a_stack_of_dilated_convolutions():
    network, x = nnet.TDNN(3, 8, 2, key=KEY, dilations=(1, 3)), np.random.default_rng(0).normal(size=(20, 3))

    def standardised(rows):
        return jax.nn.standardize(rows, epsilon=1e-5)

    hidden = network.first(x)
    for layer, dilation in zip(network.layers, (1, 3), strict=True):
        settings = {"rhs_dilation": (dilation,), "dimension_numbers": ("NWC", "WIO", "NWC")}
        rows, kernel = standardised(hidden)[None], layer.weight.reshape(3, 8, 8)
        hidden += jax.nn.relu(jax.lax.conv_general_dilated(rows, kernel, (1,), "SAME", **settings)[0] + layer.bias)
    np.testing.assert_allclose(jax.jit(network)(x), network.last(standardised(hidden)), atol=layer_tolerance(1e-4))


@pytest.mark.parametrize("stride", [1, 3])
def test_the_context_is_exactly_as_far_as_a_frame_reaches(stride):
    network, x = nnet.TDNN(2, 16, 1, key=KEY, dilations=(1, 2), stride=stride), jax.random.normal(KEY, (40, 2))
    outputs, inputs = np.nonzero(np.abs(jax.jit(jax.jacobian(network))(x)).sum((1, 3)))
    assert np.abs(outputs - inputs).max() == network.context


def test_padding_changes_no_score_and_utterances_may_share_a_sequence():
    random, network = np.random.default_rng(0), nnet.TDNN(3, 8, 4, key=KEY, dilations=(2, 1), stride=2, outputs=6)
    first, second = np.float32(random.normal(size=(7, 3))), np.float32(random.normal(size=(9, 3)))
    model = jax.jit(nnet.Hybrid(network, first + 5, np.arange(7) % 4, 4, context=0))
    padded = Frames(np.pad(first, [(0, 2), (0, 0)], constant_values=np.nan), 7)
    np.testing.assert_allclose(model(padded)[:7], model(Frames(first)), atol=layer_tolerance(1e-5))
    rows, mask = np.r_[first, np.ones((5, 3)), second], np.r_[[True] * 7, [False] * 5, [True] * 9]
    np.testing.assert_allclose(
        jax.jit(network)(rows, mask=mask)[12:], jax.jit(network)(second), atol=layer_tolerance(1e-5)
    )
    with pytest.raises(InputError, match=r"takes shape \(time, 3\)"):
        network(jnp.zeros((5, 4)))
