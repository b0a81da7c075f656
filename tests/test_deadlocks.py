"""Each case once left every core idle for good on some version of JAX, so each runs in a process with a time limit."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import os, sys
if hasattr(os, "sched_setaffinity"):  # XLA sizes its pool by this, and a small pool starves first.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[2])])
import jax.numpy as jnp, numpy as np
from jaxasr import Frames, data

def ffts(frames):
    return sum(jnp.abs(jnp.fft.rfft(jnp.tanh(frames.values + shift), 512)).mean() for shift in range(4))

def solves(frames):
    x = frames.values
    return sum(jnp.linalg.solve((x + shift).T @ (x + shift) + jnp.eye(200), x[0]).sum() for shift in range(2))

def a_solve_for_each_frame(frames):
    x = frames.values[:, :40]
    return jnp.linalg.solve(x[:, None] * x[:, :, None] + jnp.eye(40), x[..., None]).mean()

function, random = globals()[sys.argv[1]], np.random.default_rng(0)
utterances = [Frames(random.random((200, 200), "f")) for _ in range(6)]
np.testing.assert_allclose(data.map_frames(function, utterances * 30)[-1], function(utterances[-1]), 0.01, 0.01)
"""


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("function", ["ffts", "solves", "a_solve_for_each_frame"])
def test_a_users_ffts_and_solves_finish_on_few_cores(function, cores):
    environment = os.environ | {"XLA_FLAGS": "", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", PROGRAM, function, str(cores)], check=True, timeout=120, env=environment)
