"""Other languages' letters, phones and scripts give the right result, or a message that names the doubt."""

import contextlib
import itertools
import json
import os
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from jaxasr import InputError, data, hmm, io, models, scoring
from jaxasr.core._writing import Spellings


def write(name, text):
    Path(name).write_text(text + "\n", "utf-8")
    return name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("七 s ɛ # v ə n\n九 n a # n", {"七": "s ɛ # v ə n", "九": "n a # n"}),
        ("aalborg AO1 L # place, danish\ngdp G IY1 # uk", {"aalborg": "AO1 L", "gdp": "G IY1"}),
        ("ab a b #borrowed", {"ab": "a b"}),
        ("ых\t1\tx\nда\td\ta", {"ых": "1 x", "да": "d a"}),
        ("ых\t1\t1 x\nда\t0.5\td a\nя\tj a", {"ых": "1 x", "да": "d a", "я": "j a"}),
        ("七 s ɛ # v ə n", "could be a phone or start a comment"),
        ("九 n a # n\nab a b # borrowed", "could be a phone or start a comment"),
        ("ых\t1\tx\nыы\t1\tx\t1", "could be a probability or a phone"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has probabilities")
def test_no_phone_is_lost(run, text, expected):
    with pytest.raises(InputError, match=expected) if isinstance(expected, str) else contextlib.nullcontext():
        assert {word: " ".join(one) for word, (one,) in io.read_lexicon(write("lexicon", text)).items()} == expected


@pytest.mark.parametrize(
    ("reference", "hypothesis", "words", "errors"),
    [
        ("İki ALTI", "iki altı", 2, 0),
        ("Işık KIR", "ışık kir", 2, 0),
        ("kır", "kir", 1, 1),
        ("STRASSE GROẞ", "Straße groß", 2, 0),
        ("Maße", "Masse", 1, 1),
        ("ΟΔΌΣ", "οδός", 1, 0),
        ("tʰa col·legi", "tha col·legi", 2, 1),
        ("tʼa kʼ m²", "t'a k m2", 3, 2),
        ("1,5 -3 1,000", "15 3 1000", 3, 2),
        ("ＡＢＣ ﬁn ｶﾞ", "abc fin ガ", 3, 0),
        ("café", "cafe\u0301", 1, 0),
    ],
)
def test_normalising_joins_letter_cases_and_no_two_letters(reference, hypothesis, words, errors):
    for one, other in (reference, hypothesis), (hypothesis, reference):
        found = scoring.score({"u": one.split()}, {"u": other.split()}, normalize=True).errors
        assert (found.words, found.total) == (words, errors)


def test_turkish_capitals_are_read_by_the_character_too():
    assert scoring.score({"u": ["ALTIN"]}, {"u": ["altım"]}, ignore_case=True, unit="char").errors.total == 1


def test_sil_is_a_word_unless_it_labels_the_pauses(run):
    write("h", "u1 dosyayı sil\nu2 sil")
    write("r.trn", "dosyayı sil (u1)\n<s> sil </s> (u2)")
    write("r.mlf", '#!MLF!#\n"*/u1.lab"\ndosyayı\nsil\n.\n"*/u2.lab"\nsil\n.')
    assert "WER 0.00%" in run("score r.trn h").out and "WER 0.00%" in run("score r.mlf h").out
    assert io.read_transcripts(write("htk.trn", "sil ONE sp TWO sil (u1)")) == {"u1": ("ONE", "TWO")}
    assert io.read_labels(write("audacity.txt", "0.1\t0.5\tdosyayı\n0.5\t0.9\tsil")) == ("dosyayı", "sil")


def test_an_id_is_the_same_in_both_of_unicodes_forms(run, said):
    apart = unicodedata.normalize("NFD", "café")
    assert "WER 0.00%" in run(f"score {write('r', 'café five')} {write('h', f'{apart} five')}").out
    assert scoring.score({"café": ["five"]}, {apart: ["five"]}).errors.total == 0
    io.write_audio(f"mac/{apart}.wav", said.audio)
    write("mac/text", "café five")
    write("table.csv", "path,text\nmac/café.wav,five")
    for (one,) in map(data.read_corpus, ["mac", "table.csv"]):
        assert (one.id, one.words, int(one.audio().length)) == ("café", ("five",), len(said.clean))


def test_a_file_whose_name_is_in_another_encoding_is_recognised_with_the_others(run, said):
    io.write_audio("names/ok.wav", said.audio)
    try:
        os.link("names/ok.wav", os.fsdecode("names/田中.wav".encode("shift_jis")))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode names")
    text = " ".join(said.words)
    assert sorted(run("recognize names").out.splitlines()) == [f"%93c%92%86\t{text}", f"ok\t{text}"]


def test_a_language_model_takes_the_vocabularys_spelling_and_names_a_doubt(run):
    write("lexicon", "kır k ɯ r\nkir k i r\niki i k i\nstraße s t r\n今日 k\nは w\n晴れ h")
    _, err = run(f"lm {write('text', 'KIR İki, STRASSE 今日は晴れ。')} --vocabulary lexicon --order 2 --out lm.arpa")
    words = "<s>", "<unk>", "iki", "straße", "今日", "は", "晴れ", "</s>"
    assert all(map(io.read_arpa("lm.arpa").lists, itertools.pairwise(words)))
    assert "KIR fits two words (kır, kir)" in err
    assert "script without spaces; give --vocabulary" in run(f"lm {write('text', '今日は晴れです')} --out other", 2).err


@pytest.mark.parametrize("seed", range(20))
def test_text_without_spaces_is_cut_into_the_fewest_words_as_enumeration_finds(seed):
    def readings(text):
        starts = (word for word in words if text.startswith(word))
        return [[word, *rest] for word in starts for rest in readings(text[len(word) :])] if text else [[]]

    random = np.random.default_rng(seed)
    words = sorted({"".join(random.choice(list("十廿四"), random.integers(1, 4))) for _ in range(8)})
    pieces = Spellings(set(words)).pieces(text := "".join(random.choice(words, 6)))
    assert pieces in readings(text) and len(pieces) == min(map(len, readings(text)))


def test_punctuation_and_unknown_stretches_keep_their_place_in_text_without_spaces():
    pieces = Spellings({"我", "用", "打开", "a"}).pieces("「我用iPad，打开電燈。」")
    assert pieces == ["「我", "用", "iPad，", "打开", "電燈。」"]


def test_text_without_spaces_is_scored_by_characters_unless_words_are_asked_for(run):
    write("r", "u 今日は晴れです")
    write("h", "u 今日は雨です")
    out, err = run("score r h")
    assert "CER 28.57%" in out and "script without spaces" in err and "WER 100.00%" in run("score r h --unit word").out


def test_the_english_model_takes_words_lexicons_and_ngrams_as_people_write_them(run, spoken):
    io.write_audio("a.wav", spoken.audio)
    words, model = [word.lower() for word in spoken.words], models.load("english")
    assert set(model.with_words("yes，no、stop").vocabulary) == {"yes", "no", "stop"}
    for cased in words, [word.title() if place % 2 else word.upper() for place, word in enumerate(words)]:
        io.write_arpa("lm.arpa", hmm.kneser_ney([cased] * 3 + [["stop"]], 2))
        out, err = run("recognize --model english --lm lm.arpa a.wav")
        assert out.split()[1:] == cased and not err
    stressed = {"ONE": "W AH1 N", "TWO": "T UW1", "THREE": "TH R IY1", "FOUR": "F AO1 R", "FIVE": "F AY1 V"}
    stressed |= {"SIX": "S IH1 K S", "SEVEN": "S EH1 V AH0 N", "EIGHT": "EY1 T", "NINE": "N AY1 N"}
    stressed |= {"ZERO": "Z IY1 R OW0", "OH": "OW1"}
    characters = dict(zip(stressed, "一二三四五六七八九零〇", strict=True)) | {"OH": "洞"}
    write("chinese", "\n".join(f"{characters[word]} {phones}" for word, phones in stressed.items()))
    found = []
    for text in " ".join(words), "".join(map(characters.get, spoken.words)):
        write("a.txt", text)
        found.append(json.loads(run("align --model english --lexicon chinese --format json a.wav").out)["words"])
    assert [one["word"] for one in found[1]] == list(text)
    np.testing.assert_allclose(*([one["start"] for one in own] for own in found), atol=0.05)
