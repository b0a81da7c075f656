"""Random models, and checks that many tests share."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxasr import Frames
from jaxasr.mixtures import DiagonalGMM, FullGMM


def layer_tolerance(in_float32):
    """The tolerance for a network's outputs. It is wider on a device that rounds its layers to TF32 or bfloat16."""
    return in_float32 if _product_error() < 1e-5 else max(in_float32, 20 * _product_error())


@functools.cache
def _product_error():
    x = np.random.default_rng(0).standard_normal((256, 256), "f")
    exact = np.float64(x) @ x
    return np.abs(np.asarray(jnp.matmul(x, x, precision="default")) - exact).max() / np.abs(exact).max()


def diagonal_gmm(random, *shape, centre=0.0, spread=2.0):
    weights = random.dirichlet(np.full(shape[-2], 5.0), shape[:-2])
    return DiagonalGMM(np.log(weights), random.normal(centre, spread, shape), random.uniform(0.5, 2, shape))


def full_gmm(random, *shape):
    diagonal = diagonal_gmm(random, *shape)
    roots = random.normal(size=(*shape, shape[-1]))
    return FullGMM(diagonal.log_weights, diagonal.means, roots @ roots.mT / shape[-1] + 0.5 * np.eye(shape[-1]))


def noisy_frames(speech, levels):
    """Log-mel frames drawn from a mixture after ten of silence, and the same in noise at each frame's level."""
    random = np.random.default_rng(0)
    components = random.integers(len(speech.means), size=len(levels))
    clean = random.normal(np.asarray(speech.means)[components], np.sqrt(speech.variances)[components])
    clean[:10] = 0
    return clean, np.logaddexp(clean, random.normal(levels[:, None], 0.2, clean.shape)).astype("f")


def padded(frames, capacity, fill=np.nan):
    def pad(array):
        spare = np.full((capacity - len(array), *array.shape[1:]), fill, array.dtype)
        return np.concatenate([array, spare])

    return frames.replace(values=pad(frames.values), energy=None if frames.energy is None else pad(frames.energy))


def stacked(trees):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def assert_trees_close(actual, expected, rtol=1e-4, atol=1e-4):
    for own, other in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, rtol=rtol, atol=atol, equal_nan=False)


def assert_gradient_matches_differences(function, tree, step=1e-6, rtol=1e-4):
    """Along a random direction through every float leaf, in float64."""
    with jax.enable_x64(True):
        floats, rest = eqx.partition(tree, eqx.is_inexact_array)
        floats = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), floats)
        random = np.random.default_rng(0)
        direction = jax.tree.map(lambda leaf: random.normal(size=leaf.shape), floats)

        def along(distance):
            moved = jax.tree.map(lambda leaf, change: leaf + distance * change, floats, direction)
            outputs = jax.tree.leaves(eqx.filter(function(eqx.combine(moved, rest)), eqx.is_inexact_array))
            return sum((leaf * np.cos(np.arange(leaf.size)).reshape(leaf.shape)).sum() for leaf in outputs)

        both = jax.jit(jax.value_and_grad(along))
        slope = float(both(0.0)[1])
        assert slope != 0
        np.testing.assert_allclose(slope, (both(step)[0] - both(-step)[0]) / (2 * step), rtol=rtol, equal_nan=False)


def assert_behaves_as_a_transform(transform, frames, key=None, atol=1e-3, step=1e-6):
    """Padding and batching change nothing, gradients are right, and it lowers for accelerators."""
    short = Frames(*(frames.values[: frames.capacity * 3 // 4], None, frames.domain, frames.rate))
    short = short if frames.energy is None else short.replace(energy=frames.energy[: short.capacity])
    call = eqx.filter_jit(lambda own, one: own(one, key))
    batch = stacked([padded(one, frames.capacity + 7) for one in (short, frames)])
    together = eqx.filter_jit(jax.vmap(lambda one: transform(one, key)))(batch)
    alone, first = call(transform, short), jax.tree.map(lambda leaf: leaf[0], together)
    assert np.isfinite(together.values).all()
    np.testing.assert_allclose(first.unpadded(), alone.unpadded(), rtol=1e-4, atol=atol)
    assert not first.values[int(first.length) :].any()
    short = padded(short, frames.capacity)
    assert_gradient_matches_differences(lambda both: both[0](both[1], key).values, (transform, short), step)
    assert_lowers_exactly(lambda one: transform(one, key).values, frames)


def assert_lowers_exactly(function, *arguments):
    """For TPU and CUDA, with no product left to round to bfloat16, and no float64."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    text = jax.export.export(flat, platforms=["tpu", "cuda"])(*leaves).mlir_module()
    assert "xf64>" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)
