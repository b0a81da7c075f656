"""Smaller mixtures for the passes whose hypotheses only guide adaptation."""

from typing import Any

import numpy as np

from jaxasr.mixtures import DiagonalGMM


def coarsened(mixture: DiagonalGMM, components: int) -> DiagonalGMM:
    """Merge each state's Gaussians in pairs, keeping their moments, until so many are left. It runs on the host.

    Each merge adds least to the scatter of the frames about their means (Ward, 1963), in units of the state's variance.
    """
    weights = np.exp(np.asarray(mixture.log_weights, float)).clip(1e-30)
    means, variances = (np.array(leaf, float) for leaf in (mixture.means, mixture.variances))
    deviations, states = np.sqrt((weights[..., None] * variances).sum(1, keepdims=True)), np.arange(len(means))
    for count in range(weights.shape[1], components, -1):
        first, second = np.triu_indices(count, 1)
        products = (points := means[:, :count] / deviations) @ points.swapaxes(1, 2)
        distances = products[:, first, first] + products[:, second, second] - 2 * products[:, first, second]
        pair = (distances / (1 / weights[:, first] + 1 / weights[:, second])).argmin(1)
        kept, gone = (states, first[pair]), (states, second[pair])
        share, gap = (weights[gone] / (weights[kept] + weights[gone]))[:, None], means[gone] - means[kept]
        variances[kept] += share * (variances[gone] - variances[kept] + (1 - share) * gap**2)
        means[kept] += share * gap
        weights[kept] += weights[gone]
        for column in weights, means, variances:
            column[gone] = column[:, count - 1]
    left: Any = (column[:, :components] for column in (np.log(weights), means, variances))
    return DiagonalGMM(*left)
