import gc
import io
import os
import tracemalloc

import jax
import numpy as np
import pytest
import soundfile
from helpers import diagonal_gmm

from jaxasr import InputError, Recognizer, chain, waveform
from jaxasr.core import _trees
from jaxasr.features import Deltas, mfcc
from jaxasr.hmm import HMM, WholeWords
from jaxasr.io import read_audio, write_audio

TONE = 0.5 * np.sin(2 * np.pi * 440 * np.arange(44100) / 44100)


def test_sixteen_bit_samples_come_back_exactly(tmp_path):
    samples = np.arange(-32768, 32768, 3) / 32768
    write_audio(tmp_path / "a.wav", waveform(samples, 8000))
    audio = read_audio(tmp_path / "a.wav")
    assert audio.rate == 8000
    np.testing.assert_array_equal(audio.unpadded(), samples)


def test_channels_are_averaged_and_resampled(tmp_path):
    soundfile.write(tmp_path / "a.flac", np.column_stack([TONE, 0 * TONE]), 44100)
    expected = 0.25 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    np.testing.assert_allclose(
        read_audio(tmp_path / "a.flac", 8000).unpadded()[200:-200], expected[200:-200], atol=1e-3
    )


@pytest.mark.parametrize("kind", ["WAV", "OGG", "FLAC"])
@pytest.mark.parametrize("share", [0, 0.001, 0.6, 0.99])
def test_a_truncated_file_is_refused_by_name(tmp_path, kind, share):
    buffer = io.BytesIO()
    soundfile.write(buffer, TONE, 44100, format=kind)
    (tmp_path / "cut").write_bytes(buffer.getvalue()[: int(share * len(buffer.getvalue()))])
    with pytest.raises(InputError, match=r"cut .*again"):
        read_audio(tmp_path / "cut")


def test_writing_refuses_to_clip(tmp_path):
    with pytest.raises(InputError, match="at most 1"):
        write_audio(tmp_path / "a.wav", waveform(3 * TONE, 44100))


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "a.wav").write_bytes(b"old")
    monkeypatch.setattr(os, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_audio(tmp_path / "a.wav", waveform(TONE, 44100))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_stored_recogniser_comes_back_exactly():
    hmm = HMM(diagonal_gmm(np.random.default_rng(0), 5, 2, 39), np.full(5, 0.5))
    recognizer = Recognizer(chain(mfcc(8000), Deltas()), hmm, WholeWords(["A"], 2), 3)
    restored = _trees.loads(_trees.dumps(recognizer))
    assert restored == recognizer and jax.tree.structure(restored) == jax.tree.structure(recognizer)
    assert _trees.fingerprint(Deltas(order=1)) != _trees.fingerprint(Deltas(order=2))


@pytest.mark.parametrize(
    ("use", "copies"),
    [
        (_trees.with_checksum, True),
        (lambda tree: _trees.loads(_trees.dumps(tree)), True),
        (_trees.fingerprint, False),
        (_trees.is_foreign, False),
    ],
)
def test_storing_a_tree_leaves_no_copy_for_the_garbage_collector_and_its_digest_makes_none(use, copies):
    tree = {"weights": [np.zeros(10**6)]}
    gc.disable()
    tracemalloc.start()
    try:
        use(tree)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 10**6 and (peak > 10**6) == copies


def test_a_digest_follows_every_value_shape_and_type_even_of_an_array_that_is_changed_in_place():
    values = np.zeros((2, 3), np.float32)
    others = values.T, values.astype(np.int32), values[:0], np.float32(0), jax.numpy.ones(6), jax.numpy.zeros(6)
    digests = [_trees.fingerprint(tree) for tree in (values, *others)]
    values[1, 2] = 1
    assert len({*digests, _trees.fingerprint(values)}) == 2 + len(others)


def test_only_jaxasr_code_is_stored_or_restored():
    with pytest.raises(_trees.ForeignCodeError):
        _trees.dumps(diagonal_gmm)
    with pytest.raises(_trees.ForeignCodeError):
        _trees.from_outline({"function": "json:dumps"}, {}, _trees._find)
