import dataclasses
import itertools

import numpy as np
import pytest

from jaxasr import InputError, data
from jaxasr.data._augment.noise import NoiseSource
from jaxasr.data._lazy_audio import LazyAudio

TIME = np.arange(8000) / 8000


def tone(hertz):
    return np.float32(0.05 * np.sin(2 * np.pi * hertz * TIME))


def pitch(samples):
    return np.abs(np.fft.rfft(samples)).argmax() * 8000 / len(samples)


def tones(task, speech=None):
    """The speech is a tone of 1,000 Hz. The training noise is one of 200 Hz, and the other noises are one of 3,000."""
    speech = tone(1000) if speech is None else speech
    utterances = [dataclasses.replace(one, clean=speech) for one in task.utterances("train")[:5]]
    noises = {place: NoiseSource([tone(200 if place[0] == "train" else 3000)]) for place in task._noises}
    return dataclasses.replace(task, _speech={**task._speech, "train": utterances}, _noises=noises)


def copies(task, count, seed=0, **settings):
    return list(itertools.islice(data.fresh_copies(task, seed, **settings), count))


def test_a_copy_has_its_snr_and_speed_and_only_training_noise(small):
    for copy in copies(tones(small), 20, snrs=(0, 10), speeds=(0.8, 1.25), synthetic=0, quiet=0):
        assert 10 * np.log10(copy.clean.var() / copy.noise.var()) == pytest.approx(copy.condition.snr, abs=0.3)
        assert 0 <= copy.condition.snr <= 10 and 0.8 <= copy.seconds <= 1.25
        assert pitch(copy.clean) == pytest.approx(1000 / copy.seconds, rel=0.01)
        spectrum = np.abs(np.fft.rfft(copy.noise * np.hanning(len(copy.noise)))) ** 2
        assert spectrum[: round(300 * copy.seconds)].sum() > 0.999 * spectrum.sum()


def test_each_pass_has_every_utterance_anew_and_the_seed_fixes_it(small):
    task = tones(small)
    first, again, other = (copies(task, 10, seed, synthetic=0) for seed in (0, 0, 1))
    assert (
        {one.id for one in first[:5]} == {one.id for one in first[5:]} == {one.id for one in task.utterances("train")}
    )
    assert all(np.array_equal(one.audio.values, same.audio.values) for one, same in zip(first, again, strict=True))
    assert len({one.noise.tobytes() for one in first + other}) == 20


def test_audio_on_disk_is_read_only_when_it_is_used_and_gives_the_same_copy(small):
    reads = []
    lazy = copies(tones(small, LazyAudio(lambda: reads.append(1) or tone(1000), 8000, "tone", 0)), 2)
    assert not reads
    for one, eager in zip(lazy, copies(tones(small), 2), strict=True):
        assert one.seconds == eager.seconds and np.array_equal(one.audio.values, eager.audio.values)


def test_without_recordings_of_noise_it_is_all_synthetic(small):
    for copy in copies(dataclasses.replace(tones(small), _noises={}, sets={}), 6, snrs=(5, 5), quiet=0):
        assert 10 * np.log10(copy.clean.var() / copy.noise.var()) == pytest.approx(5, abs=0.3)
    with pytest.raises(InputError, match="speeds"):
        data.fresh_copies(small, speeds=(0, 1))
