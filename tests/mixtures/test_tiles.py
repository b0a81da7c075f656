import jax
import numpy as np
import pytest
import scipy.special
import scipy.stats

from jaxasr import mixtures
from jaxasr.core._devices.device import paths_for
from jaxasr.mixtures import _tiles


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
@pytest.mark.parametrize("shape", [(5,), (3, 1), (11, 3), (2, 33), (150, 2)])
def test_tiles_of_frames_and_groups_of_states_give_scipys_likelihoods(monkeypatch, kind, shape):
    for name, size in {"_TILE_CELLS": 8, "_MOST_AT_ONCE": 18, "_GROUP": 4}.items():
        monkeypatch.setattr(_tiles, name, size * (1 if kind == "accelerator" else 8))
    random = np.random.default_rng(0)
    x, means, deviations = (
        random.normal(size=(53, 2)),
        random.normal(size=(*shape, 2)),
        random.uniform(1, 2, (*shape, 2)),
    )
    log_weights = np.log(random.dirichlet(np.ones(shape[-1]), shape[:-1]))
    densities = scipy.stats.norm.logpdf(x.reshape(-1, *[1] * len(shape), 2), means, deviations).sum(-1)
    gmm = mixtures.DiagonalGMM(log_weights, means, deviations**2)
    with paths_for(kind):
        scores = jax.device_get(gmm.log_likelihood(x))
    np.testing.assert_allclose(scores, scipy.special.logsumexp(log_weights + densities, -1), rtol=1e-5)
