import dataclasses
import itertools

import numpy as np
import pytest

from jaxasr import InputError, benchmark, systems
from jaxasr.benchmark._claims import Claim, measure, verdict
from jaxasr.benchmark._papers import PAPERS
from jaxasr.benchmark._protocol import between
from jaxasr.data import Condition, Utterance

CLAIMS = [(paper, claim) for paper in PAPERS.values() for claim in paper.claims]
EVERY = pytest.mark.parametrize("paper", PAPERS)


def choices(protocol, row):
    return {name: list(values) for stage in protocol.system(row).stages for name, values in stage.choices.items()}


def published_wer(paper, row, sets):
    tables = [table for table in paper.tables if row in table.rows]
    if tables[0].snrs:
        figures = [table.rows[row] for table in tables if set(table.sets) <= set(sets)]
    else:
        figures = [tables[0].rows[row][tables[0].sets.index(name)] for name in sets]
    return np.mean(figures) if tables[0].wer else 100 - np.mean(figures)


@pytest.mark.parametrize(("paper", "claim"), CLAIMS, ids=[claim.id for _, claim in CLAIMS])
def test_a_claims_figure_follows_from_the_papers_tables(paper, claim):
    ratio = published_wer(paper, claim.system, claim.sets) / published_wer(paper, claim.rival, claim.sets)
    assert 100 * (1 - ratio) == pytest.approx(claim.paper, abs=0.35)  # What rounding two WERs of 29 can make.


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (1, 10, "reproduced"),
        (12, 20, "reproduced"),
        (0.01, 9.99, "smaller"),
        (0, 10, "undecided"),
        (0, 9.99, "not reproduced"),
        (-np.inf, -1, "not reproduced"),
    ],
)
def test_verdicts_on_a_claim_of_ten_percent(low, high, expected):
    assert verdict(10, low, high) == expected


@EVERY
@pytest.mark.parametrize("preset", systems.PRESETS)
def test_the_papers_protocol_leaves_no_setting_to_the_development_set(paper, preset):
    protocol = benchmark.protocol(paper, preset=preset)
    assert all(len(values) == 1 for row in protocol.rows for values in choices(protocol, row).values())
    assert protocol.preset.values["run.penalty"] == (None if paper == "low-rank-dnn" else 0)


def test_sizes_shrink_only_where_a_departure_says_so():
    def sizes(**arguments):
        protocol = benchmark.protocol("particle-filter", **arguments)
        states, gaussians = (protocol.preset.values[name] for name in ("gmm.states_per_word", "gmm.components"))
        return states, gaussians, *choices(protocol, "pf")["prune"], len(protocol.departures)

    assert sizes(preset="paper") == (16, 20, None, 2)
    assert sizes(task="aurora2") == (16, 20, 8, 3)
    assert sizes() == (12, 8, 8, 5)
    assert sizes(preset="quick") == (12, 2, 8, 6)


def test_on_libri_both_protocols_keep_the_papers_states_and_use_each_utterance_once():
    paper, tuned = (benchmark.protocol("low-rank-dnn", name, task="libri") for name in ("paper", "tuned"))
    for values in paper.preset.values, tuned.preset.values:
        assert [values[name] for name in ("triphones.states", "triphones.components", "run.copies")] == [1989, 15, 1]
    assert (paper.preset.values["dnn.optimizer"], tuned.preset.values["dnn.optimizer"]) == ("sgd", "adam")
    assert not paper.tables and paper.seeds == 1
    assert benchmark.protocol("low-rank-dnn", "tuned", preset="quick", task="libri").settings["triphones.states"] == 150


@pytest.mark.parametrize("name", ["paper", "tuned"])
def test_a_system_and_its_rival_have_the_same_candidates_for_what_they_share(name):
    for paper, known in PAPERS.items():
        protocol = benchmark.protocol(paper, name)
        for claim in known.claims:
            one, other = choices(protocol, claim.system), choices(protocol, claim.rival)
            assert all(sorted(one[key]) == sorted(other[key]) for key in one.keys() & other.keys() - {"q"})


@pytest.mark.parametrize("paper", ["particle-filter", "eigen-jgmm", "low-rank-dnn"])
def test_the_tuned_protocol_is_the_benchmarks(paper):
    protocol = benchmark.protocol(paper, "tuned")
    assert protocol.preset.values == systems.Settings().values
    for row in (row for row in protocol.rows if "=" not in row):
        named = systems.system(row).stages
        assert choices(protocol, row) == {name: list(values) for one in named for name, values in one.choices.items()}


@EVERY
def test_the_steps_lead_to_the_tuned_protocol_one_topic_at_a_time(paper):
    first, last = benchmark.protocol(paper), benchmark.protocol(paper, "tuned")
    steps = [("", first), *between(first, last, first.rows)]
    for (_, before), (topic, after) in itertools.pairwise(steps):
        assert [name for name in after.topics if after.topics[name] != before.topics[name]] == [topic]
    assert len(steps) > 3 and steps[-1][1].settings == last.settings


def test_a_change_reaches_the_systems_that_it_names_and_leaves_the_original():
    tuned = benchmark.protocol("particle-filter", "tuned")
    mine = tuned.changed({"variance_floor": 0.2, "vts:noise_frames": [5, 8], "gmm.iterations": 2}, "mine")
    assert choices(mine, "vts") == {"noise_frames": [5, 8], "variance_floor": [0.2]}
    assert choices(mine, "pf")["noise_frames"] == [20, 10] and choices(mine, "pf")["variance_floor"] == [0.2]
    assert choices(mine.changed({"alpha": 0.3}), "pf-polyak+alpha=0.05")["alpha"] == [0.05]
    assert "vts:noise_frames = [5, 8]" in str(mine) and tuned == benchmark.protocol("particle-filter", "tuned")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda task: benchmark.protocol("particle-filtre"), "did you mean 'particle-filter'"),
        (lambda task: benchmark.protocol("nmf", "tunde"), "did you mean 'tuned'"),
        (lambda task: benchmark.protocol("nmf").changed({"reconstrution": "mask"}), "did you mean 'reconstruction'"),
        (lambda task: benchmark.protocol("nmf").changed({}, "../up"), "becomes a folder's"),
        (lambda task: benchmark.protocol("nmf").changed({"run.penalty": "high"}), "cannot be 'high'"),
        (lambda task: benchmark.reproduce("nmf", task=task, claims="P1"), "unknown claim 'P1'"),
        (lambda task: benchmark.reproduce("nmf", task=task, protocols=["paper", "paper"]), "a name of its own"),
        (lambda task: benchmark.reproduce("nmf", task=task, protocols=[benchmark.protocol("q-gmm")]), "changed copy"),
        (lambda task: benchmark.reproduce("nmf", task=dataclasses.replace(task, sets={})), "has no set A"),
        (lambda task: benchmark.reproduce("nmf", task="digits"), "must be a Task"),
    ],
)
def test_mistakes_are_named_before_anything_runs(call, message, small):
    with pytest.raises(InputError, match=message):
        call(small)


def test_errors_are_pooled_over_seeds_and_the_interval_covers_their_spread():
    """All utterances are alike, so only the seeds can widen the interval."""
    references = [Utterance(f"u{index}", "s", "c", ("A",) * 10, 8000, np.zeros(1, "f")) for index in range(20)]
    deletions = {"dnn": 5, "dnn+seed=1": 5, "dnn+seed=2": 5, "svd3": 1, "svd3+seed=1": 2, "svd3+seed=2": 6}
    hypotheses = {name: {Condition("A", "hum", 5): [("A",) * (10 - lost)] * 20} for name, lost in deletions.items()}
    results, protocol = benchmark.Results(references, hypotheses, {}), benchmark.protocol("low-rank-dnn")
    claim = Claim("D2", "svd3", "dnn", ("A",), 3.8)
    assert measure(claim, protocol, results)[5:] == (200, 3.8, 40, -20, 80, "undecided")
    assert measure(claim, dataclasses.replace(protocol, seeds=1), results)[7:] == (80, 80, 80, "reproduced")
