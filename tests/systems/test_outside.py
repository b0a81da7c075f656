"""Outside enhancers and recognisers get the benchmark's audio, cache, intervals and report."""

import json
import subprocess
import sys

import numpy as np
import pytest

from jaxasr import InputError, Transform, benchmark, data, models
from jaxasr.cli import main
from jaxasr.systems import Stage, System, assemble, prepare, system, transcribe

CALLS = set()


class Clip(Transform):
    def apply(self, frames, key):
        return frames.replace(values=frames.values.clip(-0.01, 0.01))


def clip(samples, rate):
    return np.clip(samples, -0.01, 0.01, out=samples)  # In place, which must not reach the other systems.


def knowing(task):
    """A recogniser that looks the words up by the audio's length, and writes them as people do."""
    texts = {len(one.clean): " ".join(one.words) for split in ("dev", "test") for one in task.utterances(split)}

    def recognize(samples, rate):
        CALLS.add(samples.tobytes())
        return f"“{texts[len(samples)].capitalize().replace(' ', ', ')}.”"

    return recognize


@pytest.fixture
def run(small, once):
    return lambda systems, out=None: benchmark.run(small, systems, out, sets="A", preset=once, progress=False)


@pytest.mark.slow
def test_an_outside_enhancer_gives_what_the_same_transform_does(run, small, once, tmp_path):
    outside, inside = (
        System.from_enhancer("outside", clip),
        System("inside", stages=[Stage("waveform", lambda _: Clip())]),
    )
    results = run([outside, inside, "baseline", outside + system("multi"), inside + system("multi")], tmp_path)
    found = results.hypotheses
    assert found["outside"] == found["inside"] != found["baseline"] and found["outside+multi"] == found["inside+multi"]
    assert found["baseline"] == run("baseline").hypotheses["baseline"]
    assert "an outside enhancer" in (tmp_path / "report.html").read_text("utf-8")
    audio = small.utterances("test", results.conditions[0])[0].audio
    assert results.recognizers["outside"].transcribe(audio) == results.recognizers["inside"].transcribe(audio)
    assert models.load().with_system(outside).recognize(audio) == models.load().with_system(inside).recognize(audio)


def test_an_outside_recogniser_is_given_the_tasks_audio_once(run, small, once, tmp_path):
    CALLS.clear()
    results = run([outside := System.from_recognizer("knowing", knowing(small))], tmp_path)
    tested = small.limited(8)
    audio = {one.audio.values.tobytes() for where in results.conditions for one in tested.utterances("test", where)}
    assert results.accuracy("knowing", "A").value == 100 and audio <= CALLS
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["systems"]["knowing"]["parameters"] is None
    CALLS.clear()
    assert run([outside]).hypotheses == results.hypotheses
    assert not audio & CALLS


@pytest.mark.parametrize(("versions", "expected"), [((None, None), "SIX"), ((1, 2), "SIX"), (("v", "v"), "TWO")])
def test_results_outlive_their_system_only_under_the_same_version(run, versions, expected, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path))
    for word, version in zip(("two", "six"), versions, strict=True):
        found = run([System.from_recognizer("same", lambda samples, rate, word=word: word, version=version)])
    assert {words for each in found.hypotheses["same"].values() for words in each} == {(expected,)}
    assert bool(list(tmp_path.rglob("*.safetensors"))) == (version is not None)


@pytest.mark.slow
@pytest.mark.parametrize(("line", "expected"), [("", "SIX"), ("say.version = 1", "TWO")])
def test_a_later_command_sees_an_edited_helper_unless_the_function_has_a_version(tmp_path, line, expected):
    (tmp_path / "mine.py").write_text(f"import helper\ndef say(samples, rate): return helper.WORD\n{line}")
    code = (
        "from jaxasr import cli, data; data.digits = lambda *_: data.synthetic_digits(); raise SystemExit(cli.main())"
    )
    arguments = "benchmark digits --preset quick --limit 2 --sets clean --out o --systems mine:say"
    for word in "two", "six":
        (tmp_path / "helper.py").write_text(f"WORD = {word!r}")
        subprocess.run(
            [sys.executable, "-B", "-c", code, *arguments.split()], cwd=tmp_path, check=True, capture_output=True
        )
    assert (tmp_path / "o/hyp/mine.say/clean--.txt").read_text().split()[1] == expected


def test_our_enhancers_filter_what_an_outside_recogniser_is_given(run):
    def level(samples, rate):
        return "one" if np.std(samples[:1200]) < 0.25 * np.std(samples) else "two"

    meter = System.from_recognizer("meter", level)
    found = run([meter, system("subtraction") + meter, System.from_enhancer("gate", gate) + meter]).hypotheses
    quiet = [sum(words == ("ONE",) for each in found[name].values() for words in each) for name in found]
    assert quiet[0] < quiet[1] < quiet[2] == 40


def gate(samples, rate):
    return samples * (np.arange(len(samples)) >= 1200)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda samples, rate: samples[:-1], r"returned shape \(\d+,\) for the \d+ samples of"),
        (lambda samples, rate: samples * np.nan, "returned NaN or infinity for"),
        (lambda samples, rate: samples.astype(np.int16), "returned samples of type int16 for"),
        (lambda samples, rate: (samples, rate), "returned tuple for"),
        (lambda samples, rate: 1 / 0, "failed on"),
    ],
)
def test_a_failure_is_reported_with_its_utterance(run, small, function, message):
    victim, silent = small.limited(8).utterances("test")[3], System.from_recognizer("silent", lambda *_: "")

    def mostly_right(samples, rate):
        return function(samples, rate) if len(samples) == len(victim.clean) else samples[None]

    with pytest.raises(InputError, match=f"mine {message} utterance {victim.id} in A-"):
        run([System.from_enhancer("mine", mostly_right) + silent])


def test_what_cannot_work_is_refused(run, small):
    numerals = System.from_recognizer("numerals", lambda samples, rate: "1 2")
    with pytest.warns(UserWarning, match="such as '1', are not in the task's vocabulary"):
        run([numerals])
    with pytest.raises(InputError, match="returned list for utterance"):
        run([System.from_recognizer("listing", lambda samples, rate: ["ONE"])])
    for other in "multi", "mllr", "dnn", "vts-oracle":
        with pytest.raises(InputError, match="cannot be trained or adapted"):
            system(other) + numerals
    with pytest.raises(InputError, match="nothing to train"):
        models.train(small, numerals)
    with pytest.raises(InputError, match="needs a function"):
        System.from_enhancer("mine", "mine.py")


def test_the_command_line_takes_module_and_function(small, monkeypatch, tmp_path, capsys):
    (tmp_path / "my_speech.py").write_text("quiet = lambda x, rate: x / 2\nsay = lambda x, rate: 'One'\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(data, "digits", lambda *_: small)
    command = ["benchmark", "digits", "--preset", "quick", "--limit", "2", "--sets", "clean", "--out", "o", "--systems"]
    assert main([*command, "my_speech:say,my_speech.py:quiet+my_speech:say"]) == 0
    assert (tmp_path / "o/hyp/my_speech.quiet+my_speech.say/clean--.txt").read_text().split()[1] == "ONE"
    assert main([*command, "my_speech:sya"]) == 2 and "cannot import my_speech:sya" in capsys.readouterr().err


def test_conditions_of_unequal_sizes_each_get_their_own_words(small, once, monkeypatch):
    spoken = type(small)._spoken
    monkeypatch.setattr(type(small), "_spoken", lambda task, split, at: spoken(task, split, at)[(at.snr or 0) % 3 :])
    context = prepare(small, once)
    pipeline = assemble(context, System.from_recognizer("unequal", knowing(small)))
    (found,) = transcribe(context, [pipeline], conditions := context.task.conditions("test", "A"), "unequal")
    expected = {at: [tuple(one.words) for one in context.task.references("test", at)] for at in conditions}
    assert found == expected and len(set(map(len, expected.values()))) > 1
