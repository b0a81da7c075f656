import kaldi_native_fbank as knf
import numpy as np
import pytest

from jaxasr import chain, waveform
from jaxasr.features import Deltas, log_mel, mfcc
from jaxasr.io import read_audio


def read_htk(path):
    content = path.read_bytes()
    return np.frombuffer(content, ">f4", offset=12).reshape(int.from_bytes(content[:4]), -1)


@pytest.mark.parametrize(
    ("name", "front_end"),
    [
        ("fbank_htk.1", lambda: log_mel(16000, power=True, preemphasis=0)),
        ("fea_htk.1", lambda: chain(mfcc(16000, power=True, preemphasis=0), Deltas())),
        ("fea_htk.2", lambda: chain(mfcc(16000, power=True, preemphasis=0, energy=True), Deltas())),
        ("fea_htk.3", lambda: chain(mfcc(16000, power=True, preemphasis=0, energy=True, low=20), Deltas())),
        ("fea_htk.4", lambda: chain(mfcc(16000, power=True, energy=True), Deltas())),
    ],
)
def test_agrees_with_hcopy_at_16_khz(oracles, name, front_end):
    features = front_end()(read_audio(oracles / "htk16k/test.wav"))
    np.testing.assert_allclose(features.unpadded(), read_htk(oracles / f"htk16k/test.wav.{name}"), atol=1e-3, rtol=0)


def test_agrees_with_hcopy_at_8_khz(oracles):
    audio = waveform(np.fromfile(oracles / "htk8k/file.raw", "<i2") / 32768, 8000)
    features = chain(mfcc(8000, bands=26, low=80, high=3750), Deltas())(audio)
    np.testing.assert_allclose(features.unpadded(), read_htk(oracles / "htk8k/file8k.htk"), atol=1e-3, rtol=0)


def kaldi(computer, options, samples, rate):
    options.frame_opts.samp_freq, options.frame_opts.dither = rate, 0
    online = computer(options)
    online.accept_waveform(rate, (samples * 32768).tolist())
    online.input_finished()
    return np.array([online.get_frame(index) for index in range(online.num_frames_ready)])


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("source", ["noise", "speech", "silence"])
def test_agrees_with_kaldi(request, rate, source):
    samples = np.random.default_rng(0).normal(0.01, 0.05, rate).astype(np.float32) * (source != "silence")
    if source == "speech":
        samples = read_audio(request.getfixturevalue("oracles") / "htk16k/test.wav", rate).unpadded()
    audio = waveform(samples, rate)
    expected = kaldi(knf.OnlineFbank, knf.FbankOptions(), samples, rate)
    np.testing.assert_allclose(log_mel(rate, "kaldi")(audio).unpadded(), expected, atol=1e-3, rtol=0)
    expected = kaldi(knf.OnlineMfcc, knf.MfccOptions(), samples, rate)
    np.testing.assert_allclose(mfcc(rate, "kaldi")(audio).unpadded(), expected, atol=1e-3, rtol=0)


def test_c0_agrees_with_kaldi():
    samples = np.random.default_rng(1).normal(0, 0.05, 8000).astype(np.float32)
    options = knf.MfccOptions()
    options.use_energy = False
    actual = mfcc(8000, "kaldi", energy=False)(waveform(samples, 8000)).unpadded()
    np.testing.assert_allclose(actual, kaldi(knf.OnlineMfcc, options, samples, 8000), atol=1e-3, rtol=0)
