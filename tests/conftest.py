import dataclasses
import os
from pathlib import Path

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxasr import data, io, systems

# The workers inherit this. BLAS threads spin while they wait, so on busy cores an SVD would take a minute.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each worker, and each command that it starts, would otherwise claim three quarters of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def pytest_configure(config):
    """Most of the quick tests' time is in compiling, which these flags cut to a third. The slow ones compute more."""
    flags = [f"--xla_backend_optimization_level={int(config.option.markexpr == 'slow')}"]
    if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it has dropped.
        flags += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
        flags += ["--xla_llvm_disable_expensive_passes=true"]
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


def pytest_collection_modifyitems(items):
    """The longest files go first, so that neither worker is left with one at the end."""
    longest = "test_notebooks", "test_public_functions", "test_families", "test_sentences", "test_constrained"
    longest += "test_sharding", "test_docs", "test_commands", "test_catalogue", "test_streaming", "test_docstrings"
    items.sort(key=lambda item: (*longest, item.path.stem).index(item.path.stem))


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
    sizes = {"run.copies": 1, "run.speeds": (), "run.utterances": 8, "learning.seconds": 40}
    sizes |= {"gmm.states_per_word": 8, "gmm.components": 1, "gmm.iterations": 3, "speech.components": 16}
    sizes |= {"stereo.components": 2, "nmf.bases": 4, "nmf.updates": 2, "triphones.states": 80}
    sizes |= {"triphones.components": 1, "dnn.hidden_layers": 2, "dnn.hidden_units": 48, "dnn.outputs": 1200}
    sizes |= {"dnn.round_frames": 20_000, "dnn.rounds": 3, "svd.rounds": 1, "mmi.rounds": 1, "mmi.regions": 4}
    sizes |= {"qgmm.step": 0.04, "tdnn.hidden_units": 48, "tdnn.dilations": (1, 2, 4), "tdnn.round_frames": 90_000}
    sizes |= {"tdnn.rounds": 2, "tdnn.batch_frames": 256, "tdnn.learning_rate": 0.01}
    return systems.Settings("tiny", sizes)


@pytest.fixture(scope="session")
def once(tiny):
    """`tiny`, with each stage at its first settings."""
    return tiny.changed({"run.search": False})


@pytest.fixture
def exact_products():
    """For a test whose reference multiplies JAX arrays by `@`, which an accelerator would round."""
    with jax.default_matmul_precision("highest"):
        yield


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    io.make_room_for_compiled_code()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory, worker_id):
    """Each worker has its own results. All workers, and the commands that they start, share their compiled code."""
    folder = tmp_path_factory.getbasetemp()
    compiled = str((folder if worker_id == "master" else folder.parent) / "compiled")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ("compilation_cache_dir", compiled), ("persistent_cache_min_compile_time_secs", 0.0):
            patch.setenv(f"JAX_{name.upper()}", str(value))
            jax.config.update(f"jax_{name}", value)
        compilation_cache.reset_cache()
        patch.setenv("JAXASR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
