"""The packaged model `english`, on speakers that it has not heard."""

from pathlib import Path

import numpy as np
import pytest

from jaxasr import io, models, waveform
from jaxasr.cli import main


@pytest.fixture(scope="module")
def english():
    return models.load("english")


@pytest.fixture(scope="module")
def sentence(corpus):
    folder = Path(corpus, "librispeech/train-clean-5/1970/28415")
    lines = sorted(next(folder.glob("*.trans.txt")).read_text().splitlines(), key=lambda line: abs(len(line) - 90))
    name, *words = lines[0].split()
    return io.read_audio(next(folder.glob(f"{name}.*"))), words


def test_it_is_small_and_spells_words_beyond_its_language_model(english):
    assert (Path(models.__file__).parent / "english.safetensors").stat().st_size < 25e6
    assert english.rate == 16000 and "HELICOPTER" not in english.vocabulary
    assert english.with_words("helicopter,Lights on").vocabulary == ("helicopter", "Lights on")


@pytest.mark.slow
def test_it_recognises_a_list_of_words_in_narrow_band_speech(corpus, capsys):
    files, words = sorted(Path(corpus).glob("fsdd/**/*_0.wav")), "zero,one,two,three,four,five,six,seven,eight,nine"
    assert main(["recognize", "--model", "english", "--words", words, *map(str, files)]) == 0
    guesses = [line.split("\t")[1] for line in capsys.readouterr().out.splitlines()]
    right = [guess == words.split(",")[int(file.name[0])] for file, guess in zip(files, guesses, strict=True)]
    assert len(right) == 60 and np.mean(right) > 0.8


@pytest.mark.slow
def test_an_alignment_moves_with_the_speech(english, sentence):
    audio, words = sentence
    later = waveform(np.r_[np.random.default_rng(0).normal(0, 1e-4, 8000), audio.unpadded()], 16000)
    first, second = english.align_all([audio, later], [words, words])
    assert [span.word for span in first.words] == words and len(first.phones) > 2 * len(words)
    gaps = np.subtract([span[1:] for span in second.words], [span[1:] for span in first.words])
    assert np.mean(np.abs(gaps - 0.5) < 0.031) > 0.85
