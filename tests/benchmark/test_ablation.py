import json

import jax
import numpy as np
import pytest

from jaxasr import InputError, Transform, benchmark
from jaxasr.benchmark import _ablation
from jaxasr.core._batches import batching as _batching
from jaxasr.enhance import SpectralSubtraction
from jaxasr.hmm import baum_welch
from jaxasr.systems import Stage, System

pytestmark = pytest.mark.slow


class Jitter(Transform):
    size: jax.Array

    def apply(self, frames, key):
        return frames.replace(values=frames.values + self.size * jax.random.normal(key, frames.values.shape))


def own(change, at="log-mel"):
    class Mine(Transform):
        def apply(self, frames, key):
            return frames.replace(values=change(frames.values))

    return System("mine", stages=[Stage(at, lambda context: Mine())])


def test_a_sweep_equals_separate_runs_and_compiles_little(small, tiny, tmp_path):
    kernels = _batching.on_lanes.jitted, baum_welch._forward_backward.jitted
    before = [kernel._cache_size() for kernel in kernels]
    grid = {"floor": np.array([0.01, 0.5])}
    results = benchmark.ablate(small, "baseline,subtraction", settings=grid, out=tmp_path, sets="A", preset=tiny)
    assert results.systems == ["baseline", "subtraction+floor=0.01", "subtraction+floor=0.5"]
    assert list(json.loads((tmp_path / "run.json").read_text())["systems"]) == results.systems
    assert all(kernel._cache_size() - old <= most for kernel, old, most in zip(kernels, before, (14, 3), strict=True))
    compiled = []
    for floor in 0.01, 0.5:
        alone = System(
            "alone", stages=[Stage("spectrum", lambda context, own=floor: SpectralSubtraction(1.0, own, 20))]
        )
        expected = benchmark.run(small, alone, sets="A", preset=tiny).hypotheses["alone"]
        assert results.hypotheses[f"subtraction+floor={floor}"] == expected
        compiled.append([kernel._cache_size() for kernel in kernels])
    assert compiled[0] == compiled[1]
    assert results.hypotheses["subtraction+floor=0.01"] != results.hypotheses["subtraction+floor=0.5"]
    assert f"WER reduction {results.error_reduction('subtraction+floor=0.5', 'baseline', 'A')}" in results._repr_html_()


def test_seeds_and_the_fields_of_a_users_transform(small, tiny, monkeypatch):
    system = System("jitter", stages=[Stage("log-mel", lambda context: Jitter(np.float32(1)))])
    arguments = {"settings": {"size": [np.float32(0), np.float32(4)]}, "seeds": [0, 1], "sets": "clean", "preset": tiny}
    found = benchmark.ablate(small, system, **arguments).hypotheses
    assert found["jitter+size=0+seed=0"] == found["jitter+size=0+seed=1"]
    assert found["jitter+size=4+seed=0"] != found["jitter+size=4+seed=1"]
    monkeypatch.setattr(_ablation, "_MOST_AT_ONCE", 1)
    assert benchmark.ablate(small, system, **arguments).hypotheses == found


def test_models_and_the_presets_sizes_are_axes(small, tiny):
    grid = {"preset.gmm.variance_floor": [0.25, 2.0]}
    results = benchmark.ablate(small, models="baseline,cmvn", settings=grid, sets="clean", preset=tiny)
    narrow, wide = (results.recognizers[name].hmm.emissions.variances for name in results.systems[2:])
    assert len(results.systems) == 4 and wide.min() > 4 * narrow.min()


@pytest.mark.parametrize(
    ("front_end", "settings", "message"),
    [
        ("subtraction", {"flor": [0.1]}, "unknown setting 'flor'; did you mean 'floor'"),
        ("subtraction", {"particles": [5]}, "unknown setting 'particles'"),
        ("subtraction", {"preset.component": [5]}, "did you mean 'preset.gmm.components'"),
        ("subtraction", {"floor": 0.1}, "needs a list"),
        ("subtraction", {"floor": [0.1, -1]}, "floor must be"),
        (System("mine", stages=[Stage("cepstra", lambda context: SpectralSubtraction())]), {}, "domains meet"),
        (own(lambda values: values[:, :5]), {}, r"Mine turns log-mel of shape \(\d+, 23\) into \(\d+, 5\)"),
        (own(lambda values: values[:, :5], "features"), {}, "acoustic model cannot take"),
        (own(lambda values: values * np.nan), {}, "Mine gives values that are not finite"),
    ],
)
def test_mistakes_are_named_before_any_model_trains(small, tiny, monkeypatch, front_end, settings, message):
    monkeypatch.setattr(_ablation, "assemble", None)
    with pytest.raises(InputError, match=message):
        benchmark.ablate(small, ["baseline", front_end], settings=settings, preset=tiny)
    if not settings:
        monkeypatch.setattr(benchmark._runner, "tune", None)
        with pytest.raises(InputError, match=message):
            benchmark.run(small, ["baseline", front_end], preset=tiny)
