import numpy as np
from helpers import assert_trees_close, diagonal_gmm

from jaxasr import mixtures
from jaxasr.core._devices.device import paths_for
from jaxasr.enhance import stereo


def test_larger_chunks_of_rows_change_no_statistics():
    random = np.random.default_rng(0)
    gmm, rows = diagonal_gmm(random, 256, 2), random.normal(0, 2, (9001, 2))
    results = []
    for kind in "cpu", "accelerator":
        with paths_for(kind):
            results.append((mixtures.em.step(gmm, rows, 0.01), stereo.splice(gmm, stereo.Pairs(2 * rows, rows))))
    assert_trees_close(*results, rtol=1e-3, atol=1e-3)
