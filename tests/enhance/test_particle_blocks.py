"""On an accelerator the particle filter works in blocks of frames."""

import jax
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_trees_close, diagonal_gmm, noisy_frames

from jaxasr import Frames
from jaxasr.core._devices.device import paths_for
from jaxasr.enhance import particles

SPEECH, KEY = diagonal_gmm(np.random.default_rng(0), 6, 3, centre=4), jax.random.key(0)
NOISY = Frames(noisy_frames(SPEECH, np.linspace(2, 4, 37))[1], 35, "log-mel")


@pytest.mark.parametrize(
    "pieces",
    [
        {"dynamics": particles.polyak},
        {"dynamics": particles.wandering_level, "proposal": particles.posterior_draw, "prune": 2},
    ],
)
def test_blocks_draw_the_same_numbers_and_give_the_same_track(pieces):
    tracker = particles.ParticleFilter(SPEECH, particles.Motion(level_variance=0.1), particles=5, **pieces)
    tracks = []
    for kind in "cpu", "accelerator":
        with paths_for(kind):
            tracks.append(jax.jit(particles.ParticleFilter.track)(tracker, NOISY, KEY))
    assert_trees_close(*tracks, atol=1e-3)


def test_blocks_have_the_gradient_that_differences_give():
    tracker = particles.ParticleFilter(SPEECH, particles=3, move=particles.no_move)
    with paths_for("accelerator"):
        assert_gradient_matches_differences(lambda both: both[0](both[1], KEY).values, (tracker, NOISY))
