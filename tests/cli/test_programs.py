import contextvars

import jax
import numpy as np
import pytest

from jaxasr import Frames, chain, data, features
from jaxasr.cli import _programs

UTTERANCES = [Frames(np.random.default_rng(0).normal(size=(50, 3)).astype("f"), None, "cepstra", 100)]


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Applies a function as a new command would. It returns the values, and whether anything was traced."""
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path))
    traced, program_for = [], _programs.program_for
    monkeypatch.setattr(_programs, "program_for", lambda *own: traced.append(1) or program_for(*own))

    def run(function, utterances):
        _programs._loaded.clear()
        traced.clear()
        _programs.keep_programs()
        return data.map_frames(function, utterances)[0].unpadded(), bool(traced)

    return lambda function, utterances=UTTERANCES: contextvars.copy_context().run(run, function, utterances)


def assert_runs(command, function, traced, utterances=UTTERANCES):
    values, was_traced = command(function, utterances)
    np.testing.assert_allclose(values, function(utterances[0]).unpadded(), atol=1e-5)
    assert was_traced == traced


def test_a_program_is_loaded_unless_its_settings_or_its_input_differ_or_its_file_is_damaged(command, tmp_path):
    data.map_frames(features.Deltas(), UTTERANCES)  # JAX's own cache now has it, in a form that cannot be stored again.
    jax.clear_caches()
    assert_runs(command, features.Deltas(), True)
    assert_runs(command, features.Deltas(), False)
    (file,) = tmp_path.glob("compiled/*.program")
    file.write_bytes(file.read_bytes()[:-100])
    assert_runs(command, features.Deltas(), True)
    assert_runs(command, features.Deltas(), False)
    assert_runs(command, features.Deltas(1), True)
    assert_runs(command, features.Deltas(), True, [UTTERANCES[0].replace(values=UTTERANCES[0].values[:, :2])])


def test_a_users_own_code_is_never_stored(command, tmp_path):
    class Doubled(features.Deltas):
        def apply(self, frames, key=None):
            return frames.replace(values=2 * frames.values)

    assert_runs(command, chain(Doubled()), True)
    assert not list(tmp_path.glob("compiled/*.program"))


def test_a_cache_that_cannot_be_written_changes_no_result(command, tmp_path):
    (tmp_path / "compiled").write_text("a file where the folder should be")
    assert_runs(command, features.Deltas(), True)
