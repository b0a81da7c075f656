"""What a reproduction found."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxasr.benchmark import _html
from jaxasr.benchmark._claims import Finding
from jaxasr.benchmark._protocol import Protocol
from jaxasr.benchmark._results import Results, aligned


class Step(NamedTuple):
    """One step from the protocol `paper` towards `tuned`.

    Attributes:
        topic: The topic that this step changes. The first step changes none, and is named `paper`.
        settings: The settings that differ from the step before, with their new values.
        findings: The claims whose verdicts differ, after this and all the earlier changes.
    """

    topic: str
    settings: Mapping[str, Any]
    findings: Sequence[Finding]


@dataclasses.dataclass(frozen=True, repr=False)
class Reproduction:
    """A paper's claims under several protocols. It prints as a table.

    Attributes:
        paper: The paper's name.
        protocols: The protocols, by name.
        results: Each protocol's results.
        claims: The rows of `claims.csv`.
        changes: Where the verdicts of `paper` and `tuned` differ, the steps from one to the other.
        curve: One claim at several values of a setting, as pairs of the value and the finding.
    """

    paper: str
    protocols: Mapping[str, Protocol]
    results: Mapping[str, Results]
    claims: Sequence[Finding]
    changes: Sequence[Step] = ()
    curve: Sequence[tuple[float, Finding]] = ()

    def __repr__(self) -> str:
        header, rows = self._table()
        return aligned([header, *([str(cell) for cell in row] for row in rows)])

    def _repr_html_(self) -> str:
        caption = "<p>Relative WER reductions in percent, with paired 95% intervals</p>"
        return caption + _html.table(*self._table(), style="text")

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        header = ["claim", "protocol", "system", "rival", "set", "words", "paper", "ours", "verdict"]
        return header, [
            [*one[:5], f"{one.words:,}", f"{one.paper:.1f}", one.estimate, one.verdict] for one in self.claims
        ]
