import csv
import dataclasses

import equinox as eqx
import numpy as np
import pytest

from jaxasr import InputError, benchmark, systems, waveform
from jaxasr.benchmark import _claims
from jaxasr.data import map_frames
from jaxasr.systems._evaluation import decoding as _decoding

pytestmark = pytest.mark.slow


def rows(file):
    return list(csv.DictReader(file.read_text().splitlines()))


@pytest.fixture(scope="module")
def protocols(once):
    """Two topics apart, so that there are few steps between them."""
    paper = benchmark.protocol("eigen-jgmm", preset=once.changed({"run.utterances": 10}))  # Enough for intervals.
    return paper, paper.changed({"run.penalty": None, "gmm.variance_floor": 0.25}, "tuned")


@pytest.fixture(scope="module")
def finished(small, protocols, tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduction")
    with pytest.MonkeyPatch.context() as patch:  # So little speech decides nothing, so each claim's verdicts differ.
        verdicts = iter(range(100))
        patch.setattr(_claims, "verdict", lambda *_: f"verdict {next(verdicts)}")
        return out, benchmark.reproduce("eigen-jgmm", out, task=small, protocols=protocols, explain=True)


def test_the_claims_follow_from_each_protocols_own_table(finished):
    out, _ = finished
    claims = rows(out / "claims.csv")
    assert ",".join(claims[0]) == "claim,protocol,system,rival,set,words,paper,ours,low,high,verdict"
    assert [row["claim"] + row["protocol"] for row in claims] == [f"E{n}{p}" for n in "123" for p in ("paper", "tuned")]
    for claim in claims:
        table = [row for row in rows(out / claim["protocol"] / "results.csv") if row["set"] == claim["set"]]
        ours, rival = (
            np.mean([100 - float(row["accuracy"]) for row in table if row["system"] == claim[side]])
            for side in ("system", "rival")
        )
        assert float(claim["ours"]) == pytest.approx(100 * (1 - ours / rival), abs=0.01)
        assert float(claim["low"]) <= float(claim["ours"]) <= float(claim["high"])
        assert int(claim["words"]) == sum(int(row["words"]) for row in table if row["system"] == claim["rival"])


def test_the_papers_protocol_is_what_ran(finished):
    results = finished[1].results["paper"]
    kinds = [type(stage).__name__ for stage in results.recognizers["eigen-jgmm"].front_end.stages]
    spectrum, enhancer = (results.recognizers["eigen-jgmm"].front_end[place] for place in (1, -2))
    assert "Normalize" not in kinds and not spectrum.power and enhancer.prior == 0
    assert all(own["chosen"]["penalty"] == 0 and not own["trials"] for own in results.run["systems"].values())


def test_the_steps_run_from_one_protocols_figures_to_the_others(finished):
    out, found = finished
    assert [step.topic for step in found.changes] == ["paper", "penalty", "variance floor"]
    for step, name in (found.changes[0], "paper"), (found.changes[-1], "tuned"):
        assert [one.estimate for one in step.findings] == [one.estimate for one in found.claims if one.protocol == name]
    assert found.changes[2].settings == {"gmm.variance_floor": 0.25} and len(rows(out / "changes.csv")) == 9
    page = (out / "report.html").read_text()
    assert all(text in page for text in ("variance floor", "<td>77.6</td>", "12 states in place of 18", "synthetic"))


def test_a_repeat_decodes_nothing_and_another_run_is_refused(finished, small, protocols, monkeypatch, tmp_path):
    out, found = finished
    monkeypatch.setattr(_decoding, "_prepared", None)
    again = benchmark.reproduce("eigen-jgmm", out, task=small, protocols=protocols)
    assert [one[:-1] for one in again.claims] == [one[:-1] for one in found.claims]
    (tmp_path / "report.html").write_text("mine")
    for message, folder, changes in [
        ("differs in its claims", out, {"claims": "E1"}),
        ("differs in its protocol tuned", out, {"protocols": protocols[:1]}),
        ("differs in its seed", out, {"task": dataclasses.replace(small, seed=1)}),
        ("not a reproduction's", tmp_path, {}),
    ]:
        with pytest.raises(InputError, match=message):
            benchmark.reproduce("eigen-jgmm", folder, **{"task": small, "protocols": protocols, **changes})
    assert (tmp_path / "report.html").read_text() == "mine"


def test_eigen_splice_adds_powers_whatever_the_features(small, protocols):
    """Speech mixed with a copy of itself has twice the power, and so √2 times the magnitude."""
    context = systems.prepare(small, protocols[0].preset)
    front_end = systems.build_front_end(context, systems.system("eigen-splice"))
    (cepstra,) = map_frames(front_end[:-2], [waveform(0.05 * np.sin(np.arange(8000) * np.pi / 4), 8000)])
    log_mel = 2 * cepstra.values[:1] @ np.linalg.pinv(front_end[-3].basis)
    same = np.broadcast_to(log_mel, front_end[-2].speech.values.shape)
    enhancer = eqx.tree_at(lambda old: old.speech.values, front_end[-2], same)
    clean, noisy = enhancer.quasi_parallel(cepstra)
    np.testing.assert_allclose(clean.values[0, 5], cepstra.values[5], atol=0.01)
    np.testing.assert_allclose((noisy.values - clean.values)[0, 5, -1], np.sqrt(2 * 23) * np.log(2) / 2, rtol=0.01)
