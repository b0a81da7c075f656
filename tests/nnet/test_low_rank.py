import jax
import numpy as np
import pytest
from helpers import layer_tolerance

from jaxasr import InputError, nnet

KEY = jax.random.key(0)
NETWORK = nnet.MLP(12, [9, 9], 5, key=KEY, outputs=20)
ROWS = np.random.default_rng(0).normal(size=(7, 12)).astype("f")


def test_a_full_rank_svd_changes_no_output():
    factorised = nnet.factorize(NETWORK, {0: 9, 1: 9, -1: 9})
    assert all(isinstance(layer, nnet.LowRank) for layer in factorised.layers)
    np.testing.assert_allclose(factorised(ROWS), NETWORK(ROWS), atol=layer_tolerance(1e-5))
    np.testing.assert_allclose(nnet.factorize(factorised, {1: 9})(ROWS), NETWORK(ROWS), atol=layer_tolerance(1e-5))


@pytest.mark.usefixtures("exact_products")
def test_a_truncated_svd_has_the_eckart_young_error():
    weight, layer = NETWORK.layers[-1].weight, nnet.factorize(NETWORK, {-1: 4}).layers[-1]
    squares = np.linalg.eigvalsh(np.asarray(weight @ weight.T, float))[::-1]
    assert np.sum((weight - layer.first.weight @ layer.second.weight) ** 2) == pytest.approx(squares[4:].sum(), 1e-4)
    np.testing.assert_allclose(nnet.singular_values(NETWORK)[-1] ** 2, squares, rtol=1e-4)
    np.testing.assert_allclose((layer.first.weight**2).sum(0), (layer.second.weight**2).sum(1), rtol=1e-4)
    share = squares[:4].sum() / squares.sum()
    assert [nnet.ranks_for_energy(NETWORK, [-1], share + more)[-1] for more in (-1e-3, 1e-3)] == [4, 5]


def test_a_budget_gives_the_largest_rank_that_fits():
    (rank,) = nnet.ranks_for_budget(NETWORK, [-1], 350).values()
    counts = [nnet.count_parameters(nnet.factorize(NETWORK, {-1: own})) for own in (rank, rank + 1)]
    assert counts[0] <= 350 < counts[1]


def test_the_papers_sizes_give_its_parameter_counts():
    def weights(network):
        return sum(leaf.size for leaf in jax.tree.leaves(network) if leaf.ndim == 2)

    full = nnet.MLP(360, [331] * 3, 1989, key=KEY, outputs=8000)
    assert weights(full) == 2_986_282
    ranks = {0: 100, 1: 96, 2: 96, 3: 162}, {1: 96, 2: 96, 3: 162}, {3: 160}, {3: 200}
    sizes = [weights(nnet.factorize(full, own)) / 2**20 for own in ranks]
    np.testing.assert_allclose(sizes, [1.47, 1.52, 1.59, 1.91], atol=0.006)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: nnet.factorize(NETWORK, {-1: 10}), "from 1 to 9, not 10"),
        (lambda: nnet.factorize(NETWORK, {0: 0}), "from 1 to 9, not 0"),
        (lambda: nnet.factorize(NETWORK, {3: 2}), "layer's index"),
        (lambda: nnet.ranks_for_budget(NETWORK, [-1], 100), "raise the budget"),
    ],
)
def test_impossible_ranks_are_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
