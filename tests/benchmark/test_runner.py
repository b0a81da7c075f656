import csv
import dataclasses
import json
import re
import time

import equinox as eqx
import jiwer
import numpy as np
import pytest

from jaxasr import InputError, Transform, benchmark, recipes, systems
from jaxasr.core._devices.device import accelerated, paths_for
from jaxasr.data import Task
from jaxasr.enhance import VTS, SpectralSubtraction
from jaxasr.systems import Stage, System
from jaxasr.systems._evaluation import decoding as _decoding

pytestmark = pytest.mark.slow

SYSTEMS = "baseline,vts,multi"


class Scale(Transform):
    factor: float = eqx.field(converter=np.float32)

    def apply(self, frames, key):
        return frames.replace(values=frames.values * self.factor)


@pytest.fixture(scope="module")
def task(small, synthetic):
    """Short utterances in every noise."""
    return dataclasses.replace(small, sets=synthetic.sets)


@pytest.fixture(scope="module")
def finished(task, tiny, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return out, benchmark.run(task, SYSTEMS, out, preset=tiny)


def table(path):
    return dict([*line.split(" ", 1), ""][:2] for line in path.read_text().splitlines())


def test_another_scorer_reproduces_the_table_from_the_files(finished):
    out, _ = finished
    references, rows = table(out / "ref.txt"), list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    assert ",".join(rows[0]) == "system,set,noise,snr,words,substitutions,deletions,insertions,accuracy"
    assert len(rows) == 3 * 21 and (rows[0]["set"], rows[0]["noise"], rows[0]["snr"]) == ("clean", "", "")
    for row in rows:
        hypotheses = table(out / "hyp/{system}/{set}-{noise}-{snr}.txt".format(**row))
        peer = jiwer.process_words(list(references.values()), [hypotheses[name] for name in references])
        assert float(row["accuracy"]) == pytest.approx(100 * (1 - peer.wer), abs=1e-3)
        assert int(row["insertions"]) == peer.insertions


def test_it_recognises_and_both_remedies_help_in_noise(finished):
    _, results = finished
    assert results.accuracy("baseline", "clean").value > 85
    assert results.gain("vts", "baseline", "B").value > 0 and results.gain("multi", "baseline", "A").value > 0


def test_the_record_and_the_report(finished):
    out, results = finished
    record, page = json.loads((out / "run.json").read_text()), (out / "report.html").read_text()
    assert record["seed"] == 0 and record["versions"]["jax"] and record["settings"]["gmm.states_per_word"] == 8
    for own in record["systems"].values():
        assert min(own[key] for key in ("train_seconds", "test_seconds", "audio_seconds", "parameters")) > 0
    assert set(re.findall(r'(?:src|href)="([^;"]*)', page)) == {"data:image/png", "data:audio/wav"}
    assert "synthetic" in page and f"{results.accuracy('vts', 'A').value:.1f} <small>" in page


def test_a_cached_run_reports_its_own_time(finished, task, tiny):
    start = time.perf_counter()
    record = benchmark.run(task, SYSTEMS, preset=tiny).run
    assert sum(record["seconds"].values()) < time.perf_counter() - start + 0.1  # Each activity's is rounded.
    for own in record["systems"].values():
        assert [own[f"cached_{step}_seconds"] for step in ("train", "test")] == pytest.approx(
            [own["train_seconds"], own["test_seconds"]]
        )


def test_an_interrupted_run_resumes_where_it_stopped(finished, task, tiny, tmp_path, monkeypatch):
    decoded, real = [], _decoding._on_device

    def interrupted_once(context, front_end, decoder, split, group):
        decoded.append((split, group[0].noise))
        if len(decoded) == 6:
            raise KeyboardInterrupt
        return real(context, front_end, decoder, split, group)

    monkeypatch.setattr(_decoding, "_on_device", interrupted_once)
    monkeypatch.setattr(_decoding, "_LEAST_BATCHES", 0)  # Each noise is then a turn.
    monkeypatch.setattr(recipes, "flat_start", None)  # The baseline's model must come from the cache.
    system = System("mild", stages=[Stage("mel", lambda context: SpectralSubtraction(0.5))])
    with pytest.raises(KeyboardInterrupt):
        benchmark.run(task, [system], tmp_path, preset=tiny)
    assert not list(tmp_path.iterdir())
    benchmark.run(task, [system], tmp_path, preset=tiny)
    assert len(decoded) == len(set(decoded)) + 1 and decoded[5] == decoded[6]


def test_an_accelerators_paths_give_the_same_words(finished, task, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path))
    with paths_for("cpu" if accelerated() else "accelerator"):
        assert benchmark.run(task, SYSTEMS, preset=tiny).hypotheses == finished[1].hypotheses


def test_a_damaged_cache_is_computed_again(finished, task, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path))
    benchmark.train(task, preset=tiny)
    for index, file in enumerate(tmp_path.rglob("*.safetensors")):
        file.write_bytes(file.read_bytes()[: 100 * index])
    assert benchmark.run(task, "baseline", preset=tiny).hypotheses["baseline"] == finished[1].hypotheses["baseline"]


def test_settings_are_chosen_without_the_test_set(finished, task, tiny, monkeypatch):
    real = Task.utterances

    def no_test_audio(self, split, *condition):
        assert split != "test"
        return real(self, split, *condition)

    monkeypatch.setattr(Task, "utterances", no_test_audio)
    system = System(
        "own", stages=[Stage("features", lambda context, factor: Scale(factor), {"factor": (0.0, 1.0, 9.0)})]
    )
    assert benchmark.train(task, system, preset=tiny).front_end[-1].factor == 1


def test_a_users_own_code_is_never_served_from_the_cache(finished, task, tiny):
    def with_factor(factor):
        class Edited(Transform):
            def apply(self, frames, key):
                return frames.replace(values=frames.values * factor)

        return System("own", stages=[Stage("features", lambda context: Edited())])

    first = benchmark.run(task, with_factor(1), sets="clean", preset=tiny)
    assert first.accuracy("own", "clean") == finished[1].accuracy("baseline", "clean")
    with pytest.raises(InputError, match="not finite"):
        benchmark.run(task, with_factor(np.nan), sets="clean", preset=tiny)


def test_composed_stages_fall_into_the_order_of_their_domains(task, tiny):
    mild = System("mild", stages=[Stage("spectrum", lambda context: SpectralSubtraction(0.5))])
    front_end = benchmark.train(task, systems.system("vts") + mild, preset=tiny).front_end
    assert isinstance(front_end[2], SpectralSubtraction) and isinstance(front_end[5], VTS)
    assert systems.system("vts+multi").multi_condition


def test_an_oracle_is_given_the_true_noise_and_must_say_so(finished, task, once, tmp_path):
    results = benchmark.run(
        task, "baseline,vts-oracle", tmp_path, sets="N", preset=once.changed({"run.utterances": 10})
    )
    assert results.gain("vts-oracle", "baseline", "N").low > 0
    with pytest.raises(InputError, match="put 'oracle' in its name"):
        benchmark.train(task, dataclasses.replace(systems.system("vts-oracle"), name="honest"), preset=once)
    with pytest.raises(InputError, match="give it oracle=True"):
        benchmark.train(task, dataclasses.replace(systems.system("vts-oracle"), oracle=False), preset=once)


def test_the_recogniser_transcribes_and_aligns(finished, task, tiny):
    recognizer, results = benchmark.train(task, preset=tiny), finished[1]
    for utterance, words in zip(results.references, results.hypotheses["baseline"][results.conditions[0]], strict=True):
        assert tuple(span.word for span in recognizer.transcribe(utterance.audio)) == words
    spans = recognizer.align(utterance.audio, utterance.words)
    assert tuple(span.word for span in spans) == utterance.words
    assert spans[0].start == pytest.approx(0.3, abs=0.1) and spans[-1].end == pytest.approx(
        utterance.seconds - 0.2, abs=0.1
    )


def test_earlier_results_are_not_overwritten(finished, task, tiny, tmp_path):
    out, _ = finished
    before = (out / "results.csv").read_bytes()
    with pytest.raises(InputError, match="holds results for vts, multi"):
        benchmark.run(task, "baseline", out, preset=tiny)
    with pytest.raises(InputError, match="differs in its settings"):
        benchmark.run(task, SYSTEMS, out, preset=tiny.changed({"gmm.components": 2}))
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"results.csv exists"):
        benchmark.run(task, SYSTEMS, tmp_path, preset=tiny)
    benchmark.run(task, SYSTEMS, out, preset=tiny)
    assert (out / "results.csv").read_bytes() == before


def test_sets_that_train_apart_record_the_audio_of_all_their_conditions(task, tiny, monkeypatch):
    monkeypatch.setattr(Task, "for_set", lambda self, name: dataclasses.replace(self))
    record = benchmark.run(task, "baseline", sets="clean,N", preset=tiny).run["systems"]["baseline"]
    seconds = {name: one["audio_seconds"] for name, one in record["by_set"].items()}
    assert seconds["N"] == pytest.approx(len(task.conditions("test", "N")) * seconds["clean"])
    assert record["audio_seconds"] == pytest.approx(seconds["N"] + seconds["clean"])
