import codecs
import io as streams
import struct

import jax
import kaldiio
import numpy as np
import pytest
import soundfile

from jaxasr import Frames, InputError, data, io
from jaxasr.hmm import WordSpan

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(3, 10, (21, 5)).astype("f")
SAMPLES = np.rint(3000 * np.sin(np.arange(1200)[:, None] * [0.05, 0.11]) + RANDOM.normal(200, 30, (1200, 2))).astype(
    "i2"
)


def sphere(body, **fields):
    fields = {"sample_count": 1200, "sample_rate": 8000, "channel_count": 2, "sample_n_bytes": 2, **fields}
    lines = "".join(
        f"{key} {'-i' if isinstance(value, int) else f'-s{len(value)}'} {value}\n" for key, value in fields.items()
    )
    return f"NIST_1A\n   1024\n{lines}end_head\n".encode().ljust(1024) + body


def shortened(samples, kind=5):
    """Shorten version 2, with each of its predictors in turn, and blocks of 256 but for the last."""

    def rice(value, width):
        return "0" * (value >> width) + format(value % (1 << width) + (1 << width), "b")

    def signed(values, width):
        return "".join(rice(2 * value if value >= 0 else -2 * value - 1, width + 1) for value in map(int, values))

    def long(value):
        return rice(value.bit_length(), 2) + rice(value, value.bit_length())

    bits, means = "".join(map(long, [kind, 2, 256, 2, 4, 0])), [[0] * 4, [0] * 4]
    for command, start in zip([1, 0, 7, 2, 3], range(0, 1200, 256), strict=True):
        size = min(256, 1200 - start)
        bits += rice(5, 2) + long(size) if size < 256 else ""
        for column, own in zip(np.pad(np.int64(samples), [(3, 0), (0, 0)]).T, means, strict=True):
            block, offset = column[start : start + size + 3], int((sum(own[-4:]) + 2) / 4)
            bits += rice(command, 2) + rice(6, 3)
            if command == 7:
                x = block - offset
                bits += rice(2, 2) + signed([60, -29], 5) + signed(x[3:] - ((32 + 60 * x[2:-1] - 29 * x[1:-2]) >> 5), 6)
            else:
                bits += signed(np.diff(block - offset, command)[-size:], 6)
            own.append(int((block[3:].sum() + size // 2) / size))
    bits += rice(4, 2)
    return b"ajkg\2" + int(bits + "0" * (-len(bits) % 32), 2).to_bytes((len(bits) + 31) // 32 * 4)


SHORTEN = sphere(shortened(SAMPLES), sample_coding="pcm,embedded-shorten-v2.00")


def written(kind, subtype=None):
    soundfile.write(buffer := streams.BytesIO(), SAMPLES / 32768, 8000, subtype, format=kind)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "raw", "tolerance"),
    [
        (sphere(SAMPLES.astype(">i2").tobytes(), sample_byte_format="10"), None, 0),
        (SHORTEN, None, 0),
        (written("NIST"), None, 1),
        (written("NIST", "ULAW"), None, 70),
        (SAMPLES.astype(">i2").tobytes(), io.Raw(8000, "s16be", 2), 0),
        (written("RAW", "ALAW"), io.Raw(8000, "alaw", 2), 72),
        (written("WAV", "PCM_24"), io.Raw(44100), 1),
        (written("WAV", "DOUBLE"), None, 0),
        (written("WAVEX", "PCM_U8"), None, 256),
    ],
    ids=range(9),
)
def test_audio_is_read_by_its_content_whatever_its_name(tmp_path, content, raw, tolerance):
    (file := tmp_path / "é b.raw").write_bytes(content)
    for channel, expected in (1, SAMPLES[:, 1]), (None, SAMPLES.mean(1)):
        audio = io.read_audio(file, channel=channel, raw=raw)
        np.testing.assert_allclose(audio.values * 32768, expected, atol=tolerance, rtol=0)
        assert audio.rate == 8000


def test_shortened_ulaw_keeps_the_order_of_its_values(tmp_path):
    ranks = np.arange(2400).reshape(1200, 2) % 256 - 128
    (tmp_path / "a").write_bytes(
        sphere(shortened(ranks, 8), sample_coding="ulaw,embedded-shorten-v2.00", sample_n_bytes=1)
    )
    levels = np.sort(
        soundfile.read(streams.BytesIO(bytes(range(256))), format="RAW", subtype="ULAW", samplerate=8000, channels=1)[0]
    )
    np.testing.assert_array_equal(io.read_audio(tmp_path / "a", channel=1).values, levels[ranks[:, 1] + 128])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (SHORTEN[:-40], "cut short"),
        (sphere(b"12"), "cut short"),
        (sphere(b"", sample_count=2**40), "the limits are"),
        (sphere(b"", sample_coding="pcm,embedded-wavpack-1.0"), "not read"),
        (SAMPLES.tobytes(), "--raw"),
    ],
    ids=range(6),
)
def test_bad_audio_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.*{message}"):
        io.read_audio(tmp_path / "bad")


@pytest.mark.parametrize(
    ("config", "source", "target"),
    [
        ("htk16k/fbank1.conf", "htk16k/test.wav", "htk16k/test.wav.fbank_htk.1"),
        ("htk16k/hcopy1.conf", "htk16k/test.wav", "htk16k/test.wav.fea_htk.1"),
        ("htk16k/hcopy3.conf", "htk16k/test.wav", "htk16k/test.wav.fea_htk.3"),
        ("htk8k/hcopy8k.conf", "htk8k/file.raw", "htk8k/file8k.htk"),
    ],
)
def test_hcopys_settings_give_hcopys_file(oracles, tmp_path, config, source, target):
    settings, (expected, kind) = io.read_hcopy(oracles / config), io.read_htk(oracles / target)
    audio = io.read_audio(oracles / source, raw=settings.raw)
    features = data.extract(settings.front_end(round(audio.rate)), audio)
    np.testing.assert_allclose(features.values, expected.values, atol=1e-3)
    io.write_htk(tmp_path / "a", features, settings.kind)
    assert (tmp_path / "a").read_bytes()[:12] == (oracles / target).read_bytes()[:12]
    assert set(kind.split("_")) == set(settings.kind.split("_"))


def test_htks_defaults_scale_the_energy_and_long_audio_is_done_in_blocks(tmp_path):
    (tmp_path / "c").write_text("hparm: targetkind = mfcc_e_z # comment\nTARGETRATE=100000.0\n")
    front_end = io.read_hcopy(tmp_path / "c").front_end(8000)
    audio = Frames(np.float32(RANDOM.normal(size=100_000) * np.logspace(-5, -1, 100_000)), None, "waveform", 8000)
    whole, energy = jax.jit(lambda own: (front_end(own).values, front_end[0](own).energy))(audio)
    np.testing.assert_allclose(data.extract(front_end, audio).values, whole, atol=1e-3)
    np.testing.assert_allclose(whole[:, 12], 1 - 0.1 * np.minimum(energy.max() - energy, np.log(1e5)), atol=1e-5)
    assert whole.shape[1] == 13 and np.abs(whole[:, :12].mean(0)).max() < 1e-3


@pytest.mark.parametrize(
    "line", ["WARPFREQ = 1.1", "CMEANDIR = x", "TARGETKIND = PLP", "TARGETKIND = MFCC_E_N_D", "ACCWINDOW = 3"]
)
def test_an_hcopy_setting_that_is_not_implemented_is_refused(tmp_path, line):
    (tmp_path / "c").write_text(f"TARGETKIND = MFCC_D_A\nTARGETRATE = 100000\n{line}\n")
    with pytest.raises(InputError, match=f"{line.split()[0]}.*implemented"):
        io.read_hcopy(tmp_path / "c")


@pytest.mark.parametrize(("rate", "period", "size"), [(22050, 453, 551), (32000, 312, 800), (44100, 226, 1102)])
def test_hcopys_filterbank_cuts_the_sample_period_to_a_whole_number(tmp_path, rate, period, size):
    """One frame by the HTK Book's section 5.4, with the bins' frequencies as HSigP computes them."""
    (tmp_path / "conf").write_text("TARGETKIND = FBANK\nTARGETRATE = 1e5\nWINDOWSIZE = 250000\nPREEMCOEF = 0")
    samples, points = np.random.default_rng(0).normal(0, 0.1, size).astype("f"), 2 ** size.bit_length()
    spectrum = np.abs(np.fft.rfft(32768 * samples * np.hamming(size), points))
    mels = np.log1p(np.arange(len(spectrum)) * 1e7 / (period * points) / 700)
    edges = np.linspace(0, mels[-1], 22)
    expected = [np.log(spectrum @ np.interp(mels, edges[band : band + 3], [0, 1, 0])) for band in range(20)]
    found = io.read_hcopy(tmp_path / "conf").front_end(rate)(Frames(samples, None, "waveform", rate))
    np.testing.assert_allclose(found.values[0], expected, atol=1e-4)


def test_htk_features_in_a_pcs_own_byte_order_are_read_and_written(tmp_path):
    content = struct.pack("<iihH", len(MATRIX), 100000, 4 * MATRIX.shape[1], 9) + MATRIX.astype("<f4").tobytes()
    io.write_htk(tmp_path / "a", Frames(MATRIX), little_endian=True)
    assert (tmp_path / "a").read_bytes() == content
    np.testing.assert_array_equal(io.read_htk(tmp_path / "a")[0].values, MATRIX)


def test_compressed_htk_features_follow_the_htk_book(tmp_path):
    values = np.c_[MATRIX, np.full(21, 7.5, "f")]
    io.write_htk(tmp_path / "a", Frames(values, rate=50), "FBANK", compressed=True, checksum=True)
    content = (tmp_path / "a").read_bytes()
    assert struct.unpack(">iihh", content[:12]) == (25, 200_000, 12, 7 + 0o2000 + 0o10000)
    np.testing.assert_allclose(np.frombuffer(content, ">f4", 5, 12), 2 * 32767 / np.ptp(MATRIX, axis=0), rtol=1e-6)
    frames, kind = io.read_htk(tmp_path / "a")
    np.testing.assert_allclose(frames.values, values, atol=1e-3)
    assert (kind, frames.rate) == ("FBANK", 50)
    (tmp_path / "a").write_bytes(content[:70] + bytes([content[70] ^ 1]) + content[71:])
    with pytest.warns(UserWarning, match="checksum"):
        io.read_htk(tmp_path / "a")


@pytest.mark.parametrize("settings", [{}, {"text": True}, *({"compression_method": method} for method in (2, 3, 5))])
def test_kaldiios_archives_are_read(tmp_path, settings):
    ark, scp = str(tmp_path / "a b.ark"), str(tmp_path / "a.scp")
    kaldiio.save_ark(ark, {"one": MATRIX, "zwölf": np.float64(MATRIX[:9])}, scp=scp, **settings)
    expected = dict(kaldiio.load_ark(ark))
    for found in dict(io.read_ark(ark)), dict(io.read_scp(scp)):
        assert list(found) == list(expected)
        for key, frames in found.items():
            np.testing.assert_allclose(frames.values, expected[key], atol=1e-4)


def test_kaldiio_reads_our_archives_and_we_read_its_bare_matrix(tmp_path):
    io.write_ark(tmp_path / "a.ark", {"x": Frames(MATRIX), "é": Frames(MATRIX, 3)}, tmp_path / "a.scp")
    np.testing.assert_array_equal(kaldiio.load_scp(str(tmp_path / "a.scp"))["é"], MATRIX[:3])
    np.testing.assert_array_equal(dict(kaldiio.load_ark(str(tmp_path / "a.ark")))["x"], MATRIX)
    kaldiio.save_mat(str(tmp_path / "bare"), MATRIX)
    np.testing.assert_array_equal(dict(io.read_ark(tmp_path / "bare"))[""].values, MATRIX)
    with pytest.raises(InputError, match="has a space"):
        io.write_ark(tmp_path / "a.ark", {"a b": Frames(MATRIX)})
    assert list(dict(io.read_ark(tmp_path / "a.ark"))) == ["x", "é"]


WORDS = {"a": ("ZWÖLF", "'EM"), "b": ()}
TRANSCRIPTS = {
    "text": "a  ZWO\u0308LF 'EM \n\nb\n",
    "tabs": "a\tZWÖLF 'EM\nb\t\n",
    "x.trn": "<s> ZWÖLF 'EM </s> (a)\n(b)\n",
    "labels": '#!MLF!#\n"*/a.lab"\n0 10 sil\n10 20 ZW\\303\\226LF -12.5\n\\\'EM\n.\n"C:\\x\\b.rec"\n.\n',
}


@pytest.mark.parametrize("name", TRANSCRIPTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_transcripts_are_read_as_people_save_them(tmp_path, name, encoding):
    for newline in "\n", "\r\n", "\r":
        (tmp_path / name).write_bytes(TRANSCRIPTS[name].replace("\n", newline).encode(encoding))
        assert io.read_transcripts(tmp_path / name) == WORDS


def test_a_master_label_file_comes_back(tmp_path):
    io.write_mlf(tmp_path / "a", {key: [WordSpan(word, 0.25, 0.5) for word in words] for key, words in WORDS.items()})
    assert io.read_transcripts(tmp_path / "a") == WORDS and "\n2500000 5000000 ZWÖLF\n" in (tmp_path / "a").read_text(
        "utf-8"
    )


def test_a_lexicon_has_variants_and_bad_text_is_named_by_line(tmp_path):
    (file := tmp_path / "a").write_bytes(codecs.BOM_UTF8 + b";;; title\nA  AH # note\nA(2)\tEY\nA AH\n")
    assert io.read_lexicon(file) == {"A": [("AH",), ("EY",)]}
    for content, message in (b"A AH\nB\n", "line 2 is not a word"), (b"A AH\n\xd6 OE\n", "line 2, is not UTF-8"):
        file.write_bytes(content)
        with pytest.raises(InputError, match=message):
            io.read_lexicon(file)


@pytest.mark.filterwarnings("ignore:.*checksum")
def test_no_damage_to_a_file_gets_past_an_input_error(tmp_path):
    file, random = tmp_path / "file", np.random.default_rng(0)
    io.write_htk(file, Frames(MATRIX[:2]), compressed=True)
    samples = [(file.read_bytes(), io.read_htk), (SHORTEN[:200] + b" " * 824 + SHORTEN[1024:], io.read_audio)]
    for settings in {}, {"text": True}, {"compression_method": 2}:
        kaldiio.save_ark(str(file), {"a": MATRIX[:9, :2]}, **settings)
        samples.append((file.read_bytes(), lambda path: list(io.read_ark(path))))
    samples += [(text.encode(), io.read_transcripts) for text in TRANSCRIPTS.values()]
    samples += [(b"TARGETKIND = MFCC_0\nTARGETRATE = 1e5\nUSEPOWER = T\nNUMCHANS = 20\n", io.read_hcopy)]
    samples += [(written("WAV"), io.read_audio), (b"A AH\nA(2) EY\n", io.read_lexicon)]
    refused = 0
    for content, read in samples * 60:
        damaged = bytearray(content[: random.choice([len(content), random.integers(1, len(content))])])
        for place in random.choice([0, 1024]) + random.geometric(0.03, 3):
            damaged[place % len(damaged)] = random.choice([0, 255, 10, 32, random.integers(256)])
        file.write_bytes(damaged)
        try:
            read(file)
        except InputError:
            refused += 1
    assert refused > 300
