"""A protocol: every setting of an experiment, as data."""

import ast
import dataclasses
import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from jaxasr.core._errors import require_known
from jaxasr.systems import SYSTEMS, Settings, System, system

Topics = Mapping[str, Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class Protocol:
    """The settings under which a paper's claims are tested. Get one from `benchmark.protocol`, and print it.

    A setting is a preset's, such as `gmm.components`, or a stage's, such as `noise_frames`. A stage's setting applies
    to every system that has it, unless it names one, as `vts:noise_frames` does. A list holds candidates for the
    development set to choose from. The setting `NAME:system` puts another system in the place of a table's row.

    Attributes:
        name: Its name in `claims.csv`, and its folder's.
        topics: The settings by topic. Two protocols are compared by changing one topic at a time, in this order.
        rows: The rows of the paper's tables, which the settings apply to.
        base: The preset that gives the settings which `topics` leaves out.
        departures: Where and why it differs from the paper.
        seeds: How many times each network of a claim is trained.
        tables: Test every row of the paper's tables, and not only the systems of its claims.

    Example:
        >>> mine = benchmark.protocol("eigen-jgmm").changed({"run.penalty": 30, "eigen-jgmm:count": 6}, "mine")
        >>> mine.preset.values["run.penalty"], mine.system("eigen-jgmm").stages[0].choices["count"]
        (30, [6])
    """

    name: str
    topics: Topics
    rows: Sequence[str]
    base: Settings = dataclasses.field(default_factory=Settings)
    departures: Sequence[str] = ()
    seeds: int = 1
    tables: bool = True

    def __post_init__(self) -> None:
        System(self.name)  # Both names become a folder's.
        _ = self.preset  # It checks its own settings.
        qualified = catalogue_settings([*self.rows, *(self.system(row).name for row in self.rows)])
        known = [*{name.split(":")[1]: 0 for name in qualified}, *qualified, *(f"{row}:system" for row in self.rows)]
        for name in itertools.filterfalse(is_preset_setting, self.settings):
            require_known("setting", name, known)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of all the topics."""
        return {name: value for settings in self.topics.values() for name, value in settings.items()}

    @property
    def preset(self) -> Settings:
        """The preset that the systems are run with."""
        return self.base.changed({name: value for name, value in self.settings.items() if is_preset_setting(name)})

    def system(self, row: str) -> System:
        """The system for a row of the paper's tables, with this protocol's settings.

        Args:
            row: Named systems and settings of the row's own, joined by `+`, as in `pf-polyak+alpha=0.05`.
        """
        settings = self.settings
        name = settings.get(f"{row}:system", row)
        names, own = parts_of(name)
        stages = []
        for part in map(system, names):
            for stage in part.stages:
                chosen = {
                    key: own.get(key, settings.get(f"{part.name}:{key}", settings.get(key, list(candidates))))
                    for key, candidates in stage.choices.items()
                }
                choices = {key: value if isinstance(value, list) else [value] for key, value in chosen.items()}
                stages.append(dataclasses.replace(stage, choices=choices))
        for key in own:
            require_known(f"setting of {name}", key, [key for stage in stages for key in stage.choices])
        return dataclasses.replace(system("+".join(names)), name=name, stages=stages)

    def changed(self, changes: Mapping[str, Any], name: str = "changed") -> Self:
        """A copy with other values. Settings that no topic has go into the topic `other`.

        Args:
            changes: Values by the setting's name. A stage's setting replaces those that name a system too.
            name: The copy's name.
        """
        topics = {
            topic: {key: changes.get(key, changes.get(key.split(":")[-1], value)) for key, value in settings.items()}
            for topic, settings in self.topics.items()
        }
        if new := {key: value for key, value in changes.items() if key not in self.settings}:
            topics["other"] = topics.get("other", {}) | new
        return dataclasses.replace(self, name=name, topics=topics)

    def __str__(self) -> str:
        lines = [f"Protocol '{self.name}', over preset '{self.base.name}'"]
        for topic, settings in self.topics.items():
            lines += [f"{topic}:", *(f"    {name} = {value!r}" for name, value in settings.items())]
        lines += [f"Each network of a claim is trained with {self.seeds} seeds."] * (self.seeds > 1)
        lines += ["Departures from the paper:"] * bool(self.departures)
        lines += [textwrap.fill(one, 116, initial_indent="  - ", subsequent_indent="    ") for one in self.departures]
        return "\n".join(lines)


def is_preset_setting(name: str) -> bool:
    return "." in name and ":" not in name


def parts_of(row: str) -> tuple[list[str], dict[str, Any]]:
    """The named systems in a row, and the settings of its own."""
    parts = [part.partition("=") for part in row.split("+")]
    settings = {name: ast.literal_eval(value) for name, equals, value in parts if equals}
    return [name for name, equals, _ in parts if not equals], settings


def catalogue_settings(rows: Sequence[str]) -> dict[str, list[Any]]:
    """The candidates of every stage's setting in these rows, by `system:setting`."""
    names = dict.fromkeys(itertools.chain.from_iterable(parts_of(row)[0] for row in rows))
    choices = ((name, stage.choices) for name in names for stage in SYSTEMS[name].stages)
    return {f"{name}:{key}": list(candidates) for name, own in choices for key, candidates in own.items()}


def between(first: Protocol, last: Protocol, rows: Sequence[str]) -> Iterator[tuple[str, Protocol]]:
    """The protocols that lead from one to another, each with the one topic in which it differs from the one before."""

    def effect(protocol: Protocol) -> Any:
        return protocol.preset.values, [protocol.system(row) for row in rows]

    before = first
    for topic in first.topics | dict(last.topics):  # type: ignore[operator]
        after = dataclasses.replace(before, topics={**before.topics, topic: last.topics.get(topic, {})})
        if effect(after) != effect(before):
            yield topic, after
        before = after
