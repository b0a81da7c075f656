import io as bytes_io
import types

import av
import numpy as np
import pytest
import soundfile

from jaxasr import InputError, io
from jaxasr.io._audio import memory as _memory

TIME = np.arange(48000) / 48000
CHIRP = (0.3 * np.sin(2 * np.pi * (200 + 1500 * TIME) * TIME)).astype("f")
NOISE = np.random.default_rng(0).normal(0, 0.1, (2, 16000)).astype("f")


def encoded(path, container, codec, **options):
    with av.open(str(path), "w", container, options=options) as file:
        track = file.add_stream(codec, 48000, layout="mono")
        frame = av.AudioFrame.from_ndarray(CHIRP[None], "fltp", "mono")
        frame.rate, frame.pts = 48000, 0
        for packet in [*track.encode(frame), *track.encode(None)]:
            file.mux(packet)
    return path


@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [("ipod", "aac", {}), ("mp4", "alac", {}), ("adts", "aac", {}), ("webm", "libopus", {"live": "1"})],
)
def test_what_phones_and_browsers_record_is_read_by_its_content(tmp_path, container, codec, options):
    samples = io.read_audio(encoded(tmp_path / "memo.wav", container, codec, **options), 48000).values
    delay = np.correlate(np.pad(samples, (0, 3000))[:12000], CHIRP[:9000]).argmax()
    assert abs(len(samples) - len(CHIRP)) < 2500
    assert np.corrcoef(samples[delay : delay + 45000], CHIRP[:45000])[0, 1] > 0.99


@pytest.mark.parametrize("options", [{}, {"movflags": "faststart"}])
def test_a_recording_that_was_cut_short_is_refused(tmp_path, options):
    content = encoded(file := tmp_path / "a.m4a", "ipod", "aac", **options).read_bytes()
    file.write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=r"a\.m4a is (cut short|not audio)"):
        io.read_audio(file)


def test_a_playlist_does_not_open_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("b.wav", CHIRP, 48000)
    (tmp_path / "a.m4a").write_text("ffconcat version 1.0\nfile b.wav\n")
    with pytest.raises(InputError, match="not audio"):
        io.read_audio("a.m4a")


@pytest.mark.parametrize(
    ("other", "cancels"),
    [(-0.9 * NOISE[0], True), (0.9 * np.roll(NOISE[0], 3), True), (0.9 * NOISE[1], False), (0.5 * NOISE[0], False)],
    ids=["inverted", "delayed", "unrelated", "panned"],
)
def test_channels_are_averaged_unless_they_cancel(tmp_path, other, cancels):
    soundfile.write(tmp_path / "a.wav", channels := np.column_stack([other, NOISE[0]]), 8000, "FLOAT")
    np.testing.assert_array_equal(io.read_audio(tmp_path / "a.wav").values, NOISE[0] if cancels else channels.mean(1))


def test_a_stream_of_unknown_length_is_read_from_standard_input(monkeypatch):
    soundfile.write(content := bytes_io.BytesIO(), NOISE[0], 8000, format="WAV")
    piped = bytearray(content.getvalue())
    piped[4:8] = piped[40:44] = b"\xff" * 4
    monkeypatch.setattr("sys.stdin", types.SimpleNamespace(buffer=bytes_io.BytesIO(piped), isatty=lambda: False))
    np.testing.assert_allclose(io.read_audio("-").values, NOISE[0], atol=1e-4)


@pytest.mark.parametrize(("gain", "subtype", "tolerance"), [(1, "PCM_16", 2e-5), (10, "FLOAT", 0)])
def test_no_written_sample_is_clipped(tmp_path, gain, subtype, tolerance):
    io.write_audio_blocks(tmp_path / "a.wav", np.array_split(gain * CHIRP, 7), len(CHIRP), 48000)
    assert soundfile.info(tmp_path / "a.wav").subtype == subtype
    np.testing.assert_allclose(soundfile.read(tmp_path / "a.wav")[0], gain * CHIRP, atol=tolerance)


def test_audio_that_would_not_fit_in_memory_is_refused_at_the_limit(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", np.zeros(2**21, "h"), 16000)
    monkeypatch.setattr(_memory, "usable_memory", lambda: 20 * 2**20)
    assert io.read_audio(tmp_path / "a.wav", 8000).length == 2**20
    with pytest.raises(InputError, match=r"at 16000 Hz takes 8 MiB, and the limit is 5 MiB.*split it"):
        io.read_audio(tmp_path / "a.wav")
