"""Utterances that lie end to end must give what each gives alone."""

import dataclasses

import jax
import numpy as np
import pytest
from helpers import diagonal_gmm

from jaxasr import Frames, chain, data, enhance, features, hmm, waveform
from jaxasr.core._batches.layout import Window, lay_out, shape_for, shape_for_device
from jaxasr.core._batches.packing import packs
from jaxasr.core._devices.device import paths_for
from jaxasr.data._augment.levels import mix_at, on_pcm_grid

RANDOM = np.random.default_rng(0)
LOG_MEL = features.log_mel(8000, power=True)
SPEECH = dataclasses.replace(gmm := diagonal_gmm(RANDOM, 6, 23), means=gmm.means + 16)
FRONT_END = chain(
    LOG_MEL[:2],
    enhance.SpectralSubtraction(noise_frames=7),
    LOG_MEL[2:],
    enhance.VTS(SPEECH, noise_frames=5),
    features.Cepstra(),
    features.Normalize(variance=True),
    features.Deltas(),
    features.Splice(2, 1),
)


@pytest.mark.parametrize("seed", range(6))
def test_a_layout_holds_each_utterance_once_and_apart_from_the_others(seed):
    random = np.random.default_rng(seed)
    lengths, gap = random.integers(0, [5, 90, 700, 9000][seed % 4], random.integers(1, 400)), seed % 3
    shape, seen = shape_for([lengths], 4096, gap), []
    for layout in lay_out(lengths, shape, gap):
        taken = np.pad(0 * layout.mask, [(0, 0), (0, gap)])
        for index, lane, _, frames in layout.places():
            assert frames.stop - frames.start == lengths[index] and layout.mask[lane, frames].all()
            taken[lane, frames.start : frames.stop + gap] += 1
            seen.append(index)
        assert taken.max() <= 1 and layout.mask.sum() == layout.spans.lengths.sum()
    assert sorted(seen) == list(range(len(lengths)))


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
@pytest.mark.parametrize(("shortest", "longest"), [(60, 600), (30, 90), (200, 1700)])
def test_little_of_a_corpus_is_padding(kind, shortest, longest):
    lengths = np.random.default_rng(0).integers(shortest, longest, 4_000_000 // (shortest + longest))
    with paths_for(kind):
        layouts = lay_out(lengths, shape_for_device([lengths], 8192))
    assert np.mean([layout.mask for layout in layouts]) > 0.9


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
def test_a_front_end_gives_each_utterance_its_own_features_though_one_has_a_nan(kind):
    samples = [RANDOM.normal(0, 0.03, size).astype("f") for size in (9000, 200, 5321, 439, 4000, 700, 12_345, 150)]
    samples[4][2000] = np.nan
    audio = [Frames(one, None, "waveform", 8000) for one in samples]
    assert packs(FRONT_END)
    with paths_for(kind):
        found = data.map_frames(FRONT_END, audio)
    alone = data.map_frames(jax.tree_util.Partial(type(FRONT_END).__call__, FRONT_END), audio)
    assert np.isnan(found[4].values).any() and found[7].length == 0
    for index in 0, 1, 2, 3, 5, 6:
        np.testing.assert_allclose(found[index].unpadded(), alone[index].unpadded(), atol=2e-3, equal_nan=False)


def test_one_long_recording_or_transcript_does_not_widen_the_batches_of_the_others():
    lengths, words = np.array([200] * 50 + [100_000] + [300] * 50), hmm.WholeWords(["A"], 12)
    *others, long = lay_out(lengths, shape_for([lengths], 4096))
    assert {layout.mask.shape for layout in others} == {(4, 1024)} and long.members.tolist() == [[50]]
    graphs = [words.transcript(["A"] * count) for count in (2, 90, 3)]
    batches = data.packed_batches([Frames(np.zeros((size, 1), "f")) for size in (40, 2000, 60)], graphs)
    assert [(frames.layout.members.max(), own.states.shape[2]) for frames, own in batches] == [(2, 48), (1, 1184)]


def test_a_subclass_and_dither_are_given_one_utterance_at_a_time():
    class Reversed(features.Log):
        def apply(self, frames, key):
            return frames.replace(values=frames.values[(frames.length - 1 - np.arange(frames.capacity)).clip(0)])

    rows = [np.arange(size, dtype="f")[:, None] for size in (3, 5)]
    found = data.map_frames(chain(Reversed()), [Frames(one, None, "mel") for one in rows])
    assert [one.unpadded().tolist() for one in found] == [one[::-1].tolist() for one in rows]
    assert packs(features.mfcc(8000)) and not packs(features.mfcc(8000, dither=1.0))


def test_the_device_mixes_exactly_the_hosts_samples(synthetic):
    """One noise is shorter than the speech and wraps around, and at −20 dB the sum would clip."""
    short = dataclasses.replace(synthetic._noises["test", "hiss"], clips=[RANDOM.normal(size=1234) ** 3])
    task = dataclasses.replace(synthetic.limited(3), _noises={**synthetic._noises, ("test", "hiss"): short})
    conditions = data.Condition(), data.Condition("A", "babble", 5), data.Condition("B", "hiss", -20)
    utterances, window = [one for where in conditions for one in task.utterances("test", where)], Window(200, 80)
    assert data.Mixer.split_of(task, utterances) == "test" and utterances[-1]._mixture.levels.gain < 1
    mixer, lengths = data.Mixer(task, "test"), window.frames_in([one.samples for one in utterances])
    for layout in lay_out(lengths, shape_for([lengths], 2048, window.gap), window.gap):
        lanes = np.asarray(mixer.mixing(window)(mixer.orders(utterances, layout)).values)
        for index, lane, _, frames in layout.places():
            found = lanes[lane, 80 * frames.start : 80 * frames.stop + 120]
            np.testing.assert_array_equal(found, utterances[index].audio.values[: len(found)])
    mixture = utterances[-1]._mixture
    noise = mixture.source.draw(mixture.random(), len(mixture.speech))
    expected = sum(map(on_pcm_grid, mix_at(mixture.speech, noise, data.active_level(mixture.speech, 8000) + 20)))
    np.testing.assert_array_equal(utterances[-1].audio.values, expected)
    foreign = dataclasses.replace(utterances[0], clean=waveform(np.ones(999, "f"), 8000).values)
    assert data.Mixer.split_of(task, [foreign, *utterances]) is None
