"""What is known of a paper, and the two protocols that follow from it."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxasr.benchmark._claims import Claim
from jaxasr.benchmark._figures import Picture
from jaxasr.benchmark._protocol import Protocol, Topics, catalogue_settings, is_preset_setting
from jaxasr.benchmark._results import Results
from jaxasr.core._errors import InputError
from jaxasr.data import Task
from jaxasr.systems import Settings

_STAND_INS = {"N": "B", "B": "N", "room": "A"}  # AURORA-2 has no set N, and its set B has the noises that change most.


class Departure(NamedTuple):
    """A difference from the paper. One with `changes` is not made at preset `paper`."""

    reason: str
    changes: Mapping[str, Any] = {}
    for_our_data: bool = False
    """It is not made on AURORA-2 either."""


class Table(NamedTuple):
    """A paper's figures for each row: at each of `snrs` or, if there are none, on each of `sets`."""

    title: str
    sets: tuple[str, ...]
    snrs: tuple[int, ...]
    rows: Mapping[str, Sequence[float]]
    noise: str | None = None
    """Our noise that stands for the paper's."""
    wer: bool = False


class Curve(NamedTuple):
    """A claim measured at several values of a setting."""

    claim: str
    setting: str
    label: str
    values: Callable[[Protocol], Sequence[float]]
    changes: Mapping[str, Any] = {}
    logarithmic: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper:
    citation: str
    task: str
    claims: Sequence[Claim]
    stated: Topics
    """What the paper states, and its toolkit's default where it is silent."""
    departures: Sequence[Departure]
    tables: Sequence[Table]
    tuned: Topics = dataclasses.field(default_factory=dict)
    """Where the protocol `tuned` differs from the benchmark."""
    shared: Sequence[str] = ()
    """The topics that both protocols take from `stated`."""
    quick: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """What a first look changes beside its preset's sizes."""
    untuned: Sequence[str] = ()
    """The rows that only fix settings which `tuned` searches."""
    seeds: int = 1
    every_row: bool = True
    """Whether the tables' other rows are tested beside the systems of the claims."""
    curve: Curve | None = None
    figure: Callable[[Task, Results], tuple[str, Picture]] | None = None
    """A figure of the paper's, redrawn from our systems, with its caption."""

    @property
    def rows(self) -> list[str]:
        return list(dict.fromkeys(row for table in self.tables for row in table.rows))

    @property
    def sets(self) -> list[str]:
        return list(dict.fromkeys(name for table in self.tables for name in table.sets))

    def on(self, task: Task) -> "Paper":
        """The same paper, with sets that the task has. Without a room there is one ear, and so no mask."""
        tested = {condition.set for condition in task.conditions("test")}

        def available(name: str) -> str:
            if (found := name if name in tested else _STAND_INS.get(name)) not in tested:
                raise InputError(f"{task.name} has no set {name} for this paper's claims; use data that has it")
            return str(found)

        def sets(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(map(available, names)))

        def row(name: str) -> str:
            return name if "room" in tested else name.removeprefix("mask+")

        claims = [
            one._replace(system=row(one.system), rival=row(one.rival), sets=sets(one.sets)) for one in self.claims
        ]
        tables = [
            one._replace(sets=sets(one.sets), rows={row(name): figures for name, figures in one.rows.items()})
            for one in self.tables
        ]
        return dataclasses.replace(self, claims=claims, tables=tables)

    def as_published(self, preset: Settings, own_corpus: bool) -> Protocol:
        full_size, quick = preset.name == "paper", is_first_look(preset)
        protocol, reasons = Protocol("paper", self.stated, self.rows, preset), []
        for reason, changes, for_our_data in self.departures:
            if not (changes and full_size) and not (for_our_data and own_corpus):
                protocol = protocol.changed(changes, "paper")
                reasons.append(reason)
        if not full_size:
            sizes = {name: value for name, value in preset.changes.items() if name in protocol.settings}
            if sizes := sizes | (dict(self.quick) if quick else {}):
                protocol = protocol.changed(sizes, "paper")
                reasons.append(f"The preset '{preset.name}' sets {', '.join(sizes)}.")
        seeds, tables = 1 if quick else self.seeds, self.every_row and not (quick and self.seeds > 1)
        return dataclasses.replace(protocol, departures=reasons, seeds=seeds, tables=tables)

    def as_tuned(self, published: Protocol) -> Protocol:
        """It has the same topics, with the values and the candidates of the benchmark."""
        sizes, candidates = published.base.values, catalogue_settings(self.rows)

        def benchmarked(name: str) -> dict[str, Any]:
            if is_preset_setting(name):
                return {name: sizes[name]}
            if name.endswith(":system"):
                return {}
            found = {
                key: values if values[1:] else values[0]
                for key, values in candidates.items()
                if name in (key, key.split(":")[1])
            }
            first, *others = found.values()
            return {name: first} if all(other == first for other in others) else found

        topics = {
            topic: {key: value for name in settings for key, value in benchmarked(name).items()}
            | dict(settings if topic in self.shared else self.tuned.get(topic, {}))
            for topic, settings in published.topics.items()
        }
        return dataclasses.replace(published, name="tuned", topics=topics, departures=())


def is_first_look(preset: Settings) -> bool:
    """One that tests few utterances, as `quick` does, decides nothing. So it leaves out what takes longest."""
    return preset.values["run.utterances"] is not None
