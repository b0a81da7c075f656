"""A system: what it adds to the baseline recogniser."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxasr.core._errors import InputError, require_known

POINTS = ("waveform", "spectrum", "mel", "log-mel", "cepstra", "normalized", "features", "model", "hmm", "adaptation")


@dataclasses.dataclass(frozen=True)
class Stage:
    """One addition to the baseline.

    `at` names the frames that it works on: `waveform`, `spectrum`, `mel`, `log-mel`, `cepstra`, `normalized`
    (cepstra after mean subtraction) or `features` (with deltas). `build(workbench, **settings)` returns a
    `Transform`. `choices` lists each setting's candidates, the likeliest first, for the development set to pick from.

    An oracle's transform takes `Utterance.sources`, and so stands in for the workbench's whole front end.

    Three places follow the front end. At `model`, `build` returns `Trained`, in place of the baseline's GMM-HMM. At
    `hmm`, it returns an `HMM` to replace the workbench's. At `adaptation`, it returns an `Adapter`.
    """

    at: str
    build: Callable[..., Any]
    choices: Mapping[str, Sequence[Any]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        require_known("place for a stage", self.at, POINTS)
        for name, candidates in self.choices.items():
            if isinstance(candidates, str) or not isinstance(candidates, Sequence) or not candidates:
                raise InputError(f"the choices for {name} must be a list of candidates, such as [{candidates!r}]")

    @property
    def first_settings(self) -> dict[str, Any]:
        return {name: candidates[0] for name, candidates in self.choices.items()}


@dataclasses.dataclass(frozen=True)
class System:
    """The baseline with `stages` added. `a + b` has the stages of both; those at one place run left to right."""

    name: str
    summary: str = ""
    stages: Sequence[Stage] = ()
    _: dataclasses.KW_ONLY
    multi_condition: bool = False
    """Train the acoustic model on noisy copies too, as the system's front end delivers them."""
    retrain: bool = False
    """Pass the clean training speech through the stages too. Otherwise the acoustic model is the baseline's."""
    mean_subtraction: bool = True
    """Without it, the front end leaves out the baseline's `Normalize`, and the acoustic model is trained anew."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.+=-]*", self.name):
            raise InputError(f"the system name {self.name!r} becomes a folder's; use letters, digits and . + = - _")
        if not isinstance(self.stages, Sequence) or not all(isinstance(stage, Stage) for stage in self.stages):
            raise InputError(f"the stages of {self.name} must be a list of Stage(at, build)")
        if sum(stage.at == "model" for stage in self.stages) > 1:
            raise InputError(f"{self.name} has two acoustic models; keep one, or list the systems with a comma")

    def __add__(self, other: "System") -> "System":
        return System(
            f"{self.name}+{other.name}",
            f"{self.summary}; {other.summary}",
            (*self.stages, *other.stages),
            multi_condition=self.multi_condition or other.multi_condition,
            retrain=self.retrain or other.retrain,
            mean_subtraction=self.mean_subtraction and other.mean_subtraction,
        )
