"""Training on a corpus that stays on disk: on one host or two, and with a cache that is damaged, stale or shared."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import on_hosts
import pytest

from jaxasr import InputError, data, io, models
from jaxasr.data._tasks import own_speech as _own_speech

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(small, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path / "cache"))
    (tmp_path / "corpus").mkdir()
    for index, one in enumerate(small.utterances("train")):
        io.write_audio(tmp_path / "corpus" / f"{index}.wav", one.audio)
        (tmp_path / "corpus" / f"{index}.txt").write_text(" ".join(one.words))
    io.write_audio(tmp_path / "noise.wav", small.utterances("test")[0].audio)
    return tmp_path


@pytest.fixture
def streaming(monkeypatch):
    return lambda: monkeypatch.setattr(_own_speech, "_HELD_SECONDS", 0)


def assert_same(one, other, tolerance=0):
    for expected, found in zip(
        *(jax.tree.leaves((each.recognizer, each._parts)) for each in (one, other)), strict=True
    ):
        if hasattr(expected, "shape"):
            np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def start(folder, name, *arguments):
    command = [sys.executable, on_hosts.__file__, folder, name, *arguments]
    as_host = {"JAX_PLATFORMS": "cpu", "JAXASR_CACHE": str(folder / f"cache {name}")}  # Hosts share no device or cache.
    return subprocess.Popen(command, env=os.environ | (as_host if arguments else {}))


def finish(*processes):
    try:
        assert not any(process.wait(300) for process in processes)
    finally:
        for process in processes:
            process.kill()


def test_audio_on_disk_gives_the_same_mixtures_and_notices_a_changed_file(folder, streaming):
    held = on_hosts.task(folder)
    streaming()
    stored = on_hosts.task(folder)
    for one, other in zip(held.stereo(), stored.stereo(), strict=True):
        assert (one.host, other.host) == (None, 0) and one.seconds == other.seconds
        np.testing.assert_array_equal(other.sources.values, one.sources.values)
    first = stored.utterances("train")[0]
    io.write_audio(folder / "corpus" / f"{first.id}.wav", held.utterances("train")[1].audio)
    with pytest.raises(InputError, match=f"{first.id}.wav changed after it was checked; run this again"):
        _ = first.audio
    assert on_hosts.task(folder).fingerprints["train"] != stored.fingerprints["train"]


def test_it_trains_the_same_model_from_cached_features_and_from_a_damaged_cache(folder, streaming, monkeypatch):
    expected = on_hosts.train(folder)
    streaming()
    assert_same(on_hosts.train(folder), expected)
    with monkeypatch.context() as patch:
        task, reads = on_hosts.task(folder), []
        patch.setattr(_own_speech, "conditioned", lambda *audio: reads.append(1) or data.conditioned(*audio))
        models.train(task, "multi", preset=on_hosts.PRESET.changed({"gmm.iterations": 1}))
    assert 0 < len(reads) <= 10 * len(task.utterances("dev")) < len(task.utterances("train")) * 2
    for file in (folder / "cache" / "results").rglob("*.safetensors"):
        content = bytearray(file.read_bytes())
        content[-len(content) // 3] ^= 64
        file.write_bytes(content)
    assert_same(on_hosts.train(folder), expected)


def stored_bytes(folder):
    return sum(file.stat().st_size for file in folder.glob("*") if file.is_file())


def test_two_hosts_each_read_and_store_half_of_the_corpus_and_train_what_one_does(folder, streaming, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    finish(*(start(folder, host, address) for host in "01"))
    streaming()
    on_hosts.spill_into(folder / "temporary", monkeypatch.setattr)
    expected = on_hosts.train(folder)
    sizes = {str(file): file.stat().st_size for file in (folder / "corpus").glob("*.wav")}
    for host in "01":
        read = json.loads((folder / f"{host}.json").read_text())
        assert 0.45 < sum(sizes.get(file, 0) for file in set(read)) / sum(sizes.values()) < 0.55
        assert 0.4 < stored_bytes(folder / f"cache {host}/results") / stored_bytes(folder / "cache/results") < 0.6
        assert 0.3 < stored_bytes(folder / f"temporary {host}") / stored_bytes(folder / "temporary") < 0.7
        assert_same(models.load(folder / f"{host}.model"), expected, 2e-3)


def test_after_a_kill_two_runs_that_share_the_cache_give_the_model_of_an_unbroken_one(folder, monkeypatch):
    killed = start(folder, "killed")
    while not list(folder.glob("cache/results/checkpoints-*/*.safetensors")):
        assert killed.poll() is None
        time.sleep(0.01)
    killed.kill()
    assert killed.wait() == -signal.SIGKILL
    finish(start(folder, "one"), start(folder, "other"))
    monkeypatch.setenv("JAXASR_CACHE", str(folder / "another cache"))
    for name in "one", "other":
        assert_same(models.load(folder / f"{name}.model"), on_hosts.train(folder))
