"""The Python examples in the last release's manual must still run, on a small task in place of theirs.

Its folder has a file for each page, with the blocks as they stood. Those that today's manual still has are run with it.
"""

from pathlib import Path

import pytest

from jaxasr import data, io

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
MANUAL = "".join(
    page.read_text("utf-8") for page in [HERE.parents[1] / "README.md", *HERE.parents[1].glob("docs/*.md")]
)
EXAMPLES = {
    file.stem: code
    for file in sorted(HERE.glob("*/*.txt"))
    for code in [file.read_text("utf-8")]
    if file.stem == "your-audio" or not all(block in MANUAL for block in code.split("# ---\n"))
}
SMALLER = {
    'data.synthetic_digits(), "quick"': "small, tiny",
    "data.digits()": "small",
    '"runs/mine")': '"runs/mine", preset=tiny, sets="clean")',
    '"multi")\nmodel.save': '"multi", preset=tiny)\nmodel.save',
    'sets=["B"]': "sets=[]",
    "data.own_task(recordings))": "data.own_task(recordings), preset=tiny)",
}


@pytest.fixture
def recordings(small, tmp_path, monkeypatch):
    """The files that the examples name, in the working folder."""
    monkeypatch.chdir(tmp_path)
    for folder, split in ("my-corpus", "train"), ("test-corpus", "test"):
        for utterance in small.utterances(split)[: None if split == "train" else 3]:
            io.write_audio(f"{folder}/{utterance.id}.wav", utterance.audio)
            Path(f"{folder}/{utterance.id}.txt").write_text(" ".join(utterance.words))
    noisy = small.utterances("test", data.Condition("A", "engine", 5))[0]
    for name in "my.wav", "noisy.wav":
        io.write_audio(name, noisy.audio)
    io.write_audio("noises/engine.wav", noisy.audio.replace(values=noisy.noise))


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_still_runs(name, small, once, recordings):
    code = EXAMPLES[name]
    for old, new in SMALLER.items():
        code = code.replace(old, new)
    exec(code, {"__name__": "example", "small": small, "tiny": once})
