import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import safetensors

from jaxasr import InputError, Transform, chain, features, io, models

HERE = Path(__file__).parent
MODEL = HERE / "model-1.safetensors"


@pytest.mark.parametrize("file", sorted(HERE.glob("*.safetensors")), ids=lambda file: file.name)
def test_every_released_format_opens_whole_and_comes_back_exactly(file, tmp_path):
    models.save_tree(tmp_path / "again", tree := models.load_tree(file))
    assert eqx.tree_equal(models.load_tree(tmp_path / "again"), tree, typematch=True)
    with safetensors.safe_open(file, "numpy") as stored:
        assert len(stored.keys()) <= sum(map(eqx.is_array, jax.tree.leaves(tree))) > 5
        assert json.loads(stored.metadata()["tree"])


def test_stored_stages_still_run():
    mel = features.log_mel(8000, low=64, power=True)
    front_end = chain(mel, features.Cepstra(), features.Normalize())
    audio = io.resample(io.read_audio(Path(models.__file__).parent.parent / "data/synthetic_digits.ogg"), 8000)
    audio = audio.replace(values=audio.values[:4000], length=4000)
    for name, (stage, *_) in models.load_tree(HERE / "stages-1.safetensors").items():
        place = {"spectrum": 2, "mel": 3, "log-mel": 4}.get(stage.accepts[-1], 5)
        frames = eqx.filter_eval_shape(chain(front_end[:place], stage), audio, jax.random.key(0))
        assert frames.values.shape[0] == 48, name


def test_a_hand_made_front_end_and_a_bare_recogniser_are_saved(tmp_path):
    (tmp_path / "c").write_text("TARGETKIND = MFCC_E\nTARGETRATE = 100000\n")
    models.save_tree(tmp_path / "a", front_end := io.read_hcopy(tmp_path / "c").front_end(8000))
    assert models.load_tree(tmp_path / "a") == front_end
    with pytest.raises(InputError, match="holds no recogniser"):
        models.load(tmp_path / "a")
    models.save_tree(tmp_path / "a", recognizer := models.load(MODEL).recognizer)
    assert models.load(tmp_path / "a").recognizer == recognizer


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content[:-5], "damaged"),
        (lambda content: content[:-5] + b"12345", "damaged.*checksum"),
        (lambda content: content.replace(b"features.Mel", b"features.Log"), "damaged.*checksum"),
        (lambda content: content.replace(b'"format_version":"1"', b'"format_version":"7"'), "newer format version 7"),
        (lambda content: b"\xff" * 8 + content[8:], "not a jaxasr model"),
        (lambda content: b"", "not a jaxasr model"),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(tmp_path, change, message):
    (tmp_path / "mine").write_bytes(change(MODEL.read_bytes()))
    with pytest.raises(InputError, match=f"mine .*{message}"):
        models.load(tmp_path / "mine")


def test_code_and_nan_are_not_saved(tmp_path):
    class Mine(Transform):
        def apply(self, frames, key):
            return frames

    for tree, message in (chain(Mine()), "Mine is not one of jaxasr's"), (np.array([np.nan]), "NaN"):
        with pytest.raises(InputError, match=message):
            models.save_tree(tmp_path / "a", tree)
    assert not list(tmp_path.iterdir())
