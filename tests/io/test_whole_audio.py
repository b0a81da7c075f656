"""Audio is read to its real end, and on its container's clock."""

import io as bytes_io
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile

from jaxasr import InputError, io, waveform

RATE = 16000
TONE = (0.3 * np.sin(2 * np.pi * 440 * np.arange(2 * RATE) / RATE)).astype("f")


class Pipe:
    """An encoder cannot go back in it to fill in a length."""

    def __init__(self):
        self.content = b""

    def write(self, content):
        self.content += bytes(content)


def encoded(file, container, codec, pieces=((0, TONE),), picture=0, title=None, **settings):
    """Each piece starts at its own time. `picture` is the seconds of a video track."""
    with av.open(file, "w", container) as output:
        output.metadata.update({"title": title} if title else {})
        track, video = output.add_stream(codec, RATE, layout="mono", **settings), None
        if picture:
            video = output.add_stream("mpeg4", 1, width=32, height=32)
            for second in range(picture):
                (frame := av.VideoFrame(32, 32, "yuv420p")).pts = second
                output.mux(video.encode(frame))
            output.mux(video.encode(None))
        frame = av.AudioFrame.from_ndarray(np.concatenate([samples for _, samples in pieces])[None], "fltp", "mono")
        frame.rate, frame.pts, frame.time_base = RATE, 0, Fraction(1, RATE)
        joints = np.cumsum([0, *(len(samples) for _, samples in pieces)])
        for packet in [*track.encode(frame), *track.encode(None)]:
            piece = np.searchsorted(joints[1:-1], packet.pts * packet.time_base * RATE, "right")
            packet.pts = packet.dts = packet.pts + round((pieces[piece][0] - joints[piece] / RATE) / packet.time_base)
            output.mux(packet)
    return getattr(file, "content", None)


def written(samples, rate=RATE, **settings):
    soundfile.write(buffer := bytes_io.BytesIO(), samples, rate, **settings)
    return buffer.getvalue()


def loud_seconds(audio):
    """When the sound starts and stops, to a tenth of a second."""
    samples = audio.unpadded()
    loud = np.abs(samples[: len(samples) // 1600 * 1600]).reshape(-1, 1600).mean(1) > 0.1
    return np.flatnonzero(np.diff(loud, prepend=False, append=False)) / 10


def test_an_mp3_of_variable_rate_with_no_header_is_read_to_its_end():
    samples = np.concatenate([np.random.default_rng(0).normal(0, 0.2, RATE // 4), TONE / 10, 0 * TONE]).astype("f")
    content = encoded(Pipe(), "mp3", "libmp3lame", [(0, samples)], options={"abr": "1"}, bit_rate=24000)
    assert 0 <= int(io.decode_audio(content, "a.mp3").length) - len(samples) < 2000


def test_joined_mp3_files_are_all_read_and_one_that_lacks_its_stated_frames_is_refused(tmp_path, recwarn):
    encoded(str(file := tmp_path / "a.mp3"), "mp3", "libmp3lame", title="a tag")
    np.testing.assert_allclose(io.read_audio(file).values[: len(TONE)], soundfile.read(file)[0][: len(TONE)], atol=1e-3)
    assert 0 <= int(io.decode_audio(3 * file.read_bytes(), "three").length) - 3 * len(TONE) < 0.4 * RATE
    assert not recwarn
    with pytest.raises(InputError, match="cut short"):
        io.decode_audio(file.read_bytes()[:3000], "cut")


@pytest.mark.parametrize(("container", "codec"), [("flac", "flac"), ("wav", "pcm_s16le"), ("au", "pcm_s16be")])
def test_lossless_audio_from_a_pipe_is_read_exactly(container, codec):
    np.testing.assert_allclose(io.decode_audio(encoded(Pipe(), container, codec), "piped").values, TONE, atol=2**-15)


@pytest.mark.parametrize("form", [{"format": "OGG"}, {"format": "OGG", "subtype": "OPUS"}, {"format": "WAV"}])
def test_recordings_that_follow_each_other_are_joined_whatever_their_rates_and_channels(form):
    first, second = written(TONE[::2], RATE // 2, **form), written(np.column_stack([TONE, 0 * TONE]), **form)
    samples, rate, _ = io.read_sound(first + second + first)
    assert rate == RATE and samples.shape == (3 * len(TONE), 2)
    levels = samples.reshape(3, -1, 2).std(1) / TONE.std()
    np.testing.assert_allclose(levels, [[1, 1], [1, 0], [1, 1]], atol=0.05)


@pytest.mark.parametrize("stated", [0, 4000])
def test_a_wav_whose_header_was_not_finished_is_read_to_its_end(stated):
    content = bytearray(written(TONE, format="WAV"))
    content[4:8], content[40:44] = (36 + stated).to_bytes(4, "little"), stated.to_bytes(4, "little")
    np.testing.assert_allclose(io.decode_audio(bytes(content), "stopped").values, TONE, atol=2**-15)


@pytest.mark.parametrize("after", [b"LIST\4\0\0\0INFO", b"TAG" + b" " * 125, bytes(512), b"\1\2"])
def test_what_follows_a_wavs_samples_is_not_taken_for_audio(after):
    assert int(io.decode_audio(written(TONE, format="WAV") + after, "tagged").length) == len(TONE)


@pytest.mark.parametrize(("container", "codec"), [("mp4", "aac"), ("matroska", "libopus"), ("mpegts", "aac")])
def test_a_late_start_and_a_gap_keep_their_times(tmp_path, container, codec):
    pieces = [(2, TONE), (5, TONE)]
    encoded(str(file := tmp_path / "video"), container, codec, pieces, picture=8)
    np.testing.assert_allclose(loud_seconds(io.read_audio(file, RATE)), [2, 4, 5, 7], atol=0.11)


def test_a_gap_in_an_ogg_stream_keeps_the_later_times(tmp_path):
    encoded(str(file := tmp_path / "call.opus"), "ogg", "libopus", [(0, TONE), (5, TONE), (7, TONE)])
    assert loud_seconds(io.read_audio(file, RATE))[-1] == pytest.approx(9, abs=0.11)


@pytest.mark.parametrize("form", ["AIFF", "AU", "RF64", "W64", "webm"])
def test_a_file_that_holds_less_than_its_header_states_is_refused(tmp_path, form):
    file = tmp_path / "audio"
    encoded(str(file), form, "libopus") if form == "webm" else soundfile.write(file, TONE, RATE, format=form)
    assert io.read_audio(file, RATE).length == len(TONE)
    with pytest.raises(InputError, match="cut short"):
        io.decode_audio(file.read_bytes()[:-2000], "cut")


def test_a_tag_that_is_not_utf8_does_no_harm(tmp_path):
    encoded(str(file := tmp_path / "a.mka"), "matroska", "flac", title="caf??")
    assert int(io.decode_audio(file.read_bytes().replace(b"caf??", b"caf\xe9\xe9"), "old").length) == len(TONE)


@pytest.mark.parametrize("seed", range(3))
def test_samples_with_no_header_are_not_taken_for_compressed_audio(seed):
    content = np.r_[-1, -5, np.random.default_rng(seed).normal(0, 30, 50_000)].astype("<i2").tobytes()
    with pytest.raises(InputError, match="--raw"):
        io.decode_audio(content, "speech.raw")


@pytest.mark.parametrize("encoding", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW"])
def test_a_sound_is_written_back_as_it_was(tmp_path, encoding):
    soundfile.write(tmp_path / "a.wav", np.column_stack([TONE, -TONE / 3, TONE[::-1]]), 22050, encoding)
    samples, rate, found = io.read_sound(tmp_path / "a.wav")
    io.write_audio_blocks(tmp_path / "b.wav", np.array_split(samples, 3), len(samples), rate, found)
    assert (soundfile.info(tmp_path / "b.wav").subtype, rate) == (encoding, 22050)
    np.testing.assert_array_equal(*(soundfile.read(tmp_path / name, dtype="float32")[0] for name in ("a.wav", "b.wav")))


@pytest.mark.parametrize("encoding", ["PCM_16", "PCM_24"])
def test_flac_has_libsndfiles_samples_and_its_depth(encoding):
    content = written(np.column_stack([TONE, TONE[::-1]]), format="FLAC", subtype=encoding)
    sound = io.read_sound(content)
    assert sound.encoding == encoding
    np.testing.assert_array_equal(sound.samples, soundfile.read(bytes_io.BytesIO(content), dtype="float32")[0])


def test_an_array_with_one_channel_is_a_waveform():
    for samples in TONE[:, None], TONE[None]:
        np.testing.assert_array_equal(waveform(samples, RATE).values, TONE)
    with pytest.raises(InputError, match="one channel"):
        waveform(np.zeros((100, 2)), RATE)


def test_a_streams_channels_do_not_cancel():
    _, blocks = io.stream_audio(bytes_io.BytesIO(written(np.column_stack([TONE, -0.9 * TONE]), format="WAV")))
    np.testing.assert_allclose(np.concatenate(list(blocks)), TONE, atol=2**-15)
