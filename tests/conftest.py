import dataclasses
import os
from pathlib import Path

import jax
import pytest

from jaxasr import benchmark, data

# The tests' time is nearly all in compiling, which these cut to a third. XLA aborts on a flag that it has dropped.
_FLAGS = "--xla_backend_optimization_level=0" + " --xla_cpu_use_fusion_emitters=false" * (
    jax.__version_info__ < (0, 11)
)
os.environ.setdefault("XLA_FLAGS", _FLAGS)
# The workers inherit this. BLAS threads spin while they wait, so on busy cores an SVD would take a minute.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _folder(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def corpus():
    return _folder("JAXASR_DATA")


@pytest.fixture(scope="session")
def oracles():
    return _folder("JAXASR_ORACLES")


@pytest.fixture(scope="session")
def digits(corpus):
    return data.digits(corpus)


@pytest.fixture(scope="session")
def synthetic():
    return data.synthetic_digits()


@pytest.fixture(scope="session")
def small(synthetic):
    """Short utterances, which all pad to one shape, in one noise for each set."""
    speech = {split: [own for own in each if own.seconds < 2] for split, each in synthetic._speech.items()}
    return dataclasses.replace(synthetic, _speech=speech, sets={name: synthetic.sets[name][-1:] for name in "AN"})


@pytest.fixture(scope="session")
def tiny():
    sizes = {"states_per_word": 8, "components": 1, "iterations": 3, "speech_components": 16}
    sizes |= {"stereo_components": 2, "nmf_bases": 4, "nmf_updates": 2}
    sizes |= {"tied_states": 80, "tied_components": 1, "fmmi_regions": 4, "hidden_layers": 2, "hidden_units": 48}
    sizes |= {"network_outputs": 1200, "round_frames": 20_000, "rounds": 3, "tuning_rounds": 1, "mmi_rounds": 1}
    return benchmark.Preset(name="tiny", copies=1, learning_seconds=40, speeds=(), utterances=8, **sizes)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXASR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
