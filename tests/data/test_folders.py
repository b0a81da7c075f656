import json
import warnings

import pytest

from jaxasr import data

WAV = "RIFF....WAVE"


def corpus(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    return root


def listing(folder):
    return [(one.id, one.speaker, " ".join(one.words or "-")) for one in data.read_corpus(folder)]


def row(name, text):
    return json.dumps({"file_name": name, "transcription": text}) + "\n"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        pytest.param(
            {"train-clean-5/19/198/19-198-0.flac": "", "train-clean-5/19/198/19-198.trans.txt": "19-198-0 ONE"},
            [("19-198-0", "19", "ONE")],
            id="LibriSpeech",
        ),
        pytest.param(
            {"test/audio/7/52/7_52_0.opus": "", "test/transcripts.txt": "7_52_0\tONE"},
            [("7_52_0", "7", "ONE")],
            id="MLS",
        ),
        pytest.param(
            {f"TRAIN/DR1/{who}/SA1.{kind}": "0 46797 She had." for who in ("FA", "MB") for kind in ("WAV", "TXT")},
            [("TRAIN-DR1-FA-SA1", "FA", "She had."), ("TRAIN-DR1-MB-SA1", "MB", "She had.")],
            id="TIMIT",
        ),
        pytest.param(
            {"wavs/LJ1-1.wav": "", "metadata.csv": 'LJ1-1|"In 1455, he|"In fourteen fifty-five, he\n'},
            [("LJ1-1", None, '"In fourteen fifty-five, he')],
            id="LJSpeech",
        ),
        pytest.param(
            {"train/a.wav": "", "train/metadata.jsonl": row("a.wav", "ONE")}
            | {"test/x/a.wav": "", "test/metadata.csv": "file_name,text\nx/a.wav,TWO"},
            [("test-x-a", None, "TWO"), ("train-a", None, "ONE")],
            id="a table for each split",
        ),
        pytest.param(
            {"train/a.wav": "", "test/a.wav": "", "metadata.jsonl": row("train/a.wav", "A") + row("test/a.wav", "B")},
            [("train-a", None, "A"), ("test-a", None, "B")],
            id="one table for the splits",
        ),
        pytest.param({"ann/monday/a.m4a": "", "b.webm": ""}, [("a", "ann", "-"), ("b", None, "-")], id="phones"),
    ],
)
def test_a_corpus_is_read_as_it_ships(tmp_path, files, expected):
    with warnings.catch_warnings(action="error"):
        assert listing(corpus(tmp_path, files)) == expected


def test_one_speakers_folder_of_librispeech_is_not_split_by_chapter(tmp_path):
    assert listing(corpus(tmp_path, {"19/198/19-198-0.flac": ""}) / "19") == [("19-198-0", "19", "-")]


def test_links_are_followed_once_and_all_audio_that_is_passed_over_is_named(tmp_path):
    files = {"in/a.wav": WAV, "in/.ipynb_checkpoints/a-copy.wav": WAV, "in/._a.wav": "", "in/take.001": WAV}
    files |= {"in/notes.pdf": "%PDF", "elsewhere/b.wav": WAV, "in/t/c.wav": WAV, "in/t/d.wav": WAV}
    folder = corpus(tmp_path, files | {"in/t/metadata.csv": "path\nc.wav"}) / "in"
    for name, target in {"bo": "../elsewhere", "loop": ".", "up": "..", "A.wav": "a.wav"}.items():
        (folder / name).symlink_to(target)
    with pytest.warns(UserWarning) as caught:
        assert listing(folder) == [("c", None, "-"), ("a", None, "-"), ("b", "bo", "-")]
    named = [str(warning.message).rpartition("/")[2] for warning in caught]
    assert named == ["a-copy.wav", "take.001", "A.wav", "d.wav"]
