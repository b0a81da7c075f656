"""Testing a paper's claims under its own protocol, and under ours."""

import dataclasses
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxasr import data
from jaxasr.benchmark._claims import Claim, Finding, measure, rows_of
from jaxasr.benchmark._outputs import write_csv
from jaxasr.benchmark._paper import Curve, Paper, is_first_look
from jaxasr.benchmark._papers import PAPERS, paper_on
from jaxasr.benchmark._protocol import Protocol, between
from jaxasr.benchmark._reproduction import Reproduction, Step
from jaxasr.benchmark._reproduction_report import render_reproduction
from jaxasr.benchmark._runner import run
from jaxasr.core._errors import InputError, require_known
from jaxasr.io import Progress
from jaxasr.io.files import PathLike, require_writable, write_atomically
from jaxasr.systems import Settings, describe, preset_settings

Test = Callable[[Sequence[Claim], Protocol, str], list[Finding]]

_RECORD = "protocols.json"
_OUTPUTS = ("claims.csv", "changes.csv", "curve.csv", "report.html")


def protocol(
    paper: str, name: str = "paper", *, preset: str | Settings = "standard", task: str | None = None
) -> Protocol:
    """One of a paper's two protocols, to print, or to change and give to `reproduce`.

    Args:
        paper: `particle-filter`, `nmf`, `eigen-jgmm`, `q-gmm` or `low-rank-dnn`.
        name: `paper` has what the paper states, and its toolkit's defaults where it is silent. `tuned` has the
            benchmark's settings, with the same search on the development set for a system and its rival.
        preset: `paper` keeps all the paper's sizes. Any other preset shrinks those that our data or two cores cannot
            take, and then sets its own.
        task: The name of the task, if it is not the paper's usual one. On `aurora2` nothing shrinks for lack of data,
            and on `libri` the paper `low-rank-dnn` has other departures.

    Example:
        >>> print(benchmark.protocol("particle-filter"))
        Protocol 'paper', over preset 'standard'
        normalisation:
            features.mean_subtraction = True
        ...
    """
    known = paper_on(paper, task)
    require_known("protocol", name, ("paper", "tuned"))
    published = known.as_published(preset_settings(preset), task == "aurora2")
    return published if name == "paper" else known.as_tuned(published)


def reproduce(
    paper: str,
    out: PathLike | None = None,
    *,
    task: data.Task | None = None,
    preset: str | Settings = "standard",
    protocols: Sequence[str | Protocol] = ("paper", "tuned"),
    claims: str | Sequence[str] | None = None,
    explain: bool | None = None,
    progress: bool = True,
) -> Reproduction:
    """Test a paper's claims and fill its tables. Finished steps are kept in `JAXASR_CACHE`, so a repeated call resumes.

    Args:
        paper: `particle-filter`, `nmf`, `eigen-jgmm`, `q-gmm` or `low-rank-dnn`.
        out: A folder for `claims.csv`, the report, and a folder for each protocol with all that `run` writes.
        task: The data. By default it is `data.digits()`, or `data.an4()` for `low-rank-dnn`, which also takes
            `data.libri()`.
        preset: As for `protocol`. A `Protocol` of your own has its preset already.
        protocols: `paper`, `tuned`, or your own from `protocol(...).changed(...)`.
        claims: Test only these claims, such as `"P1,P2"`, and leave out the paper's tables and curve.
        explain: Where the verdicts of `paper` and `tuned` differ, go from one to the other, one topic at a time. By
            default this is done unless `claims` is given or the preset limits the utterances, as `quick` does.
        progress: Show progress on standard error.
    """
    require_known("paper", paper, PAPERS)
    task = getattr(data, PAPERS[paper].task)() if task is None else task
    if not isinstance(task, data.Task):
        raise InputError(f"the task must be a Task, such as jaxasr.data.digits(), not {task!r}")
    known, chosen = paper_on(paper, task.name).on(task), _protocols(paper, protocols, preset, task.name)
    wanted, say = _claims(known, claims), Progress(progress).say
    identity = {"paper": paper, "task": task.name, "seed": task.seed, "data": task.fingerprints}
    folder = None if out is None else _own_folder(out, identity, [claim.id for claim in wanted], chosen)

    def tested(claims: Sequence[Claim], under: Protocol, rows: Sequence[str] = (), out: Path | None = None) -> Any:
        sets = known.sets if rows else list(dict.fromkeys(name for claim in claims for name in claim.sets))
        systems = [under.system(row) for row in dict.fromkeys([*rows_of(claims, under), *rows])]
        return run(task, systems, out, sets=sets, preset=under.preset, progress=progress)

    def test(claims: Sequence[Claim], under: Protocol, label: str) -> list[Finding]:
        say(label)
        results = tested(claims, under)
        return [measure(claim, under, results) for claim in claims]

    results = {}
    for name, under in chosen.items():
        say(f"protocol {name}")
        rows = [row for row in known.rows if name != "tuned" or row not in known.untuned]
        results[name] = tested(wanted, under, rows if under.tables and claims is None else (), folder and folder / name)
    findings = [measure(claim, under, results[name]) for claim in wanted for name, under in chosen.items()]
    found = Reproduction(paper, chosen, results, findings)
    _write(folder, found, known, task)  # What follows may take as long again.
    if claims is None and known.curve:
        found = dataclasses.replace(found, curve=list(_curve(known, known.curve, chosen, test)))
        _write(folder, found, known, task)
    thorough = claims is None and not any(is_first_look(one.base) for one in chosen.values())
    if (thorough if explain is None else explain) and {"paper", "tuned"} <= set(chosen):
        found = dataclasses.replace(found, changes=list(_changes(wanted, found, test)))
        _write(folder, found, known, task)
    return found


def _protocols(
    paper: str, protocols: Sequence[str | Protocol], preset: str | Settings, task: str
) -> dict[str, Protocol]:
    listed = [protocols] if isinstance(protocols, str | Protocol) else protocols
    chosen = [protocol(paper, one, preset=preset, task=task) if isinstance(one, str) else one for one in listed]
    for one in chosen:
        if not isinstance(one, Protocol) or list(one.rows) != PAPERS[paper].rows:
            raise InputError(f"a protocol is 'paper', 'tuned', or a changed copy of benchmark.protocol({paper!r})")
    if not chosen or len({one.name for one in chosen}) < len(chosen):
        raise InputError("give at least one protocol, and give each a name of its own")
    return {one.name: one for one in chosen}


def _claims(paper: Paper, names: str | Sequence[str] | None) -> list[Claim]:
    known = {claim.id: claim for claim in paper.claims}
    names = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
    for name in names or ():
        require_known("claim", name, known)
    return [known[name] for name in dict.fromkeys(names or known)]


def _curve(paper: Paper, curve: Curve, protocols: dict[str, Protocol], test: Test) -> Iterator[tuple[float, Finding]]:
    for name, under in protocols.items():
        for value in curve.values(under):
            changed = under.changed({**curve.changes, curve.setting: value}, name)
            (finding,) = test(_claims(paper, curve.claim), changed, f"protocol {name}, with {curve.setting}={value}")
            yield value, finding


def _changes(tested: Sequence[Claim], found: Reproduction, test: Test) -> Iterator[Step]:
    """Each network is trained with its first seed only."""
    verdicts = {(one.claim, one.protocol): one.verdict for one in found.claims}
    if not (claims := [claim for claim in tested if verdicts[claim.id, "paper"] != verdicts[claim.id, "tuned"]]):
        return
    before, last = (dataclasses.replace(found.protocols[name], seeds=1) for name in ("paper", "tuned"))
    yield Step("paper", {}, [measure(claim, before, found.results["paper"]) for claim in claims])
    for topic, after in between(before, last, rows_of(claims, before)):
        new = {
            name: value for name, value in after.topics[topic].items() if (name, value) not in before.settings.items()
        }
        yield Step(topic, new, test(claims, before := after, f"towards protocol tuned: {topic}"))


def _own_folder(out: PathLike, identity: dict[str, Any], claims: list[str], protocols: dict[str, Protocol]) -> Path:
    """Refuse a folder that holds results which this run would not give again, and mark it as this run's."""
    folder, record = require_writable(out, "choose another --out"), describe({**identity, "claims": claims})
    record["protocols"] = {name: describe(one) for name, one in protocols.items()}
    if any((folder / name).exists() for name in _OUTPUTS):
        try:
            earlier = json.loads((folder / _RECORD).read_text("utf-8"))
            differing = [key for key in identity if earlier[key] != record[key]]
            differing += ["claims"] * bool(set(earlier["claims"]) - set(claims))
            differing += [
                f"protocol {name}" for name, one in earlier["protocols"].items() if one != record["protocols"].get(name)
            ]
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{folder} holds results that are not a reproduction's; choose another --out") from None
        if differing:
            cure = "choose another --out, or remove that folder"
            raise InputError(f"{folder} holds a reproduction that differs in its {differing[0]}; {cure}")
    write_atomically(folder / _RECORD, json.dumps(record, indent=2, ensure_ascii=False) + "\n")
    return folder


def _write(folder: Path | None, found: Reproduction, paper: Paper, task: data.Task) -> None:
    if folder is None:
        return
    write_csv(folder / "claims.csv", [Finding._fields, *found.claims])
    if found.changes:
        rows = [(step.topic, one.claim, *one[2:]) for step in found.changes for one in step.findings]
        write_csv(folder / "changes.csv", [("change", "claim", *Finding._fields[2:]), *rows])
    if found.curve and paper.curve:
        write_csv(
            folder / "curve.csv", [(paper.curve.setting, *Finding._fields), *((at, *one) for at, one in found.curve)]
        )
    write_atomically(folder / "report.html", render_reproduction(found, paper, task))
