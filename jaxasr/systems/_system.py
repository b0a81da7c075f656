"""A system: what it adds to the baseline recogniser."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxasr.core._errors import InputError, require_known

POINTS = ("waveform", "spectrum", "mel", "log-mel", "cepstra", "normalized", "features", "model", "hmm", "adaptation")

Choices = Sequence[Mapping[str, Any]]
"""A value for each setting of each of a system's stages."""


@dataclasses.dataclass(frozen=True)
class Stage:
    """One addition to the baseline.

    Attributes:
        at: Where it goes. In the front end, that is the frames that it works on: `waveform`, `spectrum`, `mel`,
            `log-mel`, `cepstra`, `normalized` (cepstra after mean subtraction) or `features` (with deltas). After the
            front end come `model`, `hmm` and `adaptation`.
        build: The function `build(context, **settings)`. In the front end it returns a `Transform`. An oracle's takes
            `Utterance.sources`, and stands in for all the stages before it. At `model` it returns a `recipes.Trained`
            in place of the baseline's GMM-HMM, at `hmm` an `HMM` that replaces the one so far, and at `adaptation` a
            `decode.Adapter`.
        choices: Each setting's candidates, the likeliest first, for the development set to choose from.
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
        """The first candidate of each setting."""
        return {name: candidates[0] for name, candidates in self.choices.items()}


@dataclasses.dataclass(frozen=True)
class System:
    """The baseline recogniser with some stages added. `a + b` has the stages of both.

    Attributes:
        name: Its name in tables and folders. It must contain `oracle` if it is given the true speech, noise or words.
        summary: What it does, in a line.
        stages: What it adds. Stages at the same place run in this order.
        multi_condition: Train the acoustic model on noisy copies too, passed through the system's front end.
        retrain: Train the acoustic model on clean speech passed through the system's front end. With neither flag, the
            acoustic model is the baseline's.
        mean_subtraction: If false, the front end has no cepstral mean subtraction, and the model is trained anew.

    Example:
        >>> gentle = systems.Stage("spectrum", lambda context: enhance.SpectralSubtraction(factor=0.5))
        >>> both = systems.System("gentle", "subtracts half the noise", [gentle]) + systems.system("multi")
        >>> both.name, both.multi_condition
        ('gentle+multi', True)
    """

    name: str
    summary: str = ""
    stages: Sequence[Stage] = ()
    _: dataclasses.KW_ONLY
    multi_condition: bool = False
    retrain: bool = False
    mean_subtraction: bool = True

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.+=-]*", self.name):
            raise InputError(f"the system name {self.name!r} becomes a folder's; use letters, digits and . + = - _")
        if not isinstance(self.stages, Sequence) or not all(isinstance(stage, Stage) for stage in self.stages):
            raise InputError(f"the stages of {self.name} must be a list of Stage(at, build)")
        if sum(stage.at == "model" for stage in self.stages) > 1:
            raise InputError(f"{self.name} has two acoustic models; keep one, or list the systems with a comma")

    @property
    def trains_model(self) -> bool:
        """Whether its acoustic model is trained for it, so that it cannot be added to a trained one."""
        has_model = any(stage.at == "model" for stage in self.stages)
        return has_model or self.retrain or self.multi_condition or not self.mean_subtraction

    def __add__(self, other: "System") -> "System":
        """The system with the stages and the training of both.

        Args:
            other: The system whose stages come second.
        """
        return System(
            f"{self.name}+{other.name}",
            f"{self.summary}; {other.summary}",
            (*self.stages, *other.stages),
            multi_condition=self.multi_condition or other.multi_condition,
            retrain=self.retrain or other.retrain,
            mean_subtraction=self.mean_subtraction and other.mean_subtraction,
        )
