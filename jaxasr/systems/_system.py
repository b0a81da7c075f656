"""A system: what it adds to the baseline recogniser."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxasr.core._errors import InputError, require_known
from jaxasr.systems._external.outside import ExternalStage, Function, Outside

_FRONT_END = "waveform", "spectrum", "mel", "log-mel", "cepstra", "normalized", "features"
POINTS = *_FRONT_END, "model", "hmm", "adaptation", "recognizer"

Choices = Sequence[Mapping[str, Any]]
"""A value for each setting of each of a system's stages."""


@dataclasses.dataclass(frozen=True)
class Stage:
    """One addition to the baseline.

    Attributes:
        at: Where it goes. In the front end, that is the frames that it works on: `waveform`, `spectrum`, `mel`,
            `log-mel`, `cepstra`, `normalized` (cepstra after mean subtraction) or `features` (with deltas). After the
            front end come `model`, `hmm` and `adaptation`. Only `System.from_recognizer` uses `recognizer`.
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
        name: Its name in tables and folders.
        summary: What it does, in a line.
        stages: What it adds. Stages at the same place run in this order.
        multi_condition: Train the acoustic model on noisy copies too, passed through the system's front end.
        retrain: Train the acoustic model on clean speech passed through the system's front end. With neither flag, the
            acoustic model is the baseline's.
        mean_subtraction: If false, the front end has no cepstral mean subtraction, and the model is trained anew.
        tokens: The tokens of its last pass, where the vocabulary needs a beam.
        refit: If its model adapts by fMLLR, correct the transforms once more, on the hypotheses of that final model.
        oracle: It may be given the true speech, noise or words. Its name must then contain `oracle`, so that no table
            hides that.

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
    tokens: int = 1024
    refit: bool = False
    oracle: bool = False

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.+=-]*", self.name):
            raise InputError(f"the system name {self.name!r} becomes a folder's; use letters, digits and . + = - _")
        if self.oracle and "oracle" not in self.name:
            raise InputError(f"{self.name} sees the true speech, noise or words; put 'oracle' in its name")
        if not isinstance(self.stages, Sequence) or not all(isinstance(stage, Stage) for stage in self.stages):
            raise InputError(f"the stages of {self.name} must be a list of Stage(at, build)")
        if sum(stage.at == "model" for stage in self.stages) > 1:
            raise InputError(f"{self.name} has two acoustic models; keep one, or list the systems with a comma")
        late = [stage.at for stage in self.stages if stage.at not in _FRONT_END]
        if "recognizer" in late and (late[1:] or self.trains_model or self.oracle):
            raise InputError(
                f"{self.name} has an outside recogniser, which cannot be trained or adapted; put only enhancers before "
                "it, and no oracle"
            )

    @classmethod
    def from_enhancer(
        cls, name: str, function: Function, summary: str = "an outside enhancer", *, version: str | int | None = None
    ) -> "System":
        """A system that passes the audio through your function, in NumPy, PyTorch or anything else, on the host.

        This `System`'s results are kept until the process ends. Later runs use them only if it has a `version`.

        Args:
            name: Its name in tables and folders.
            function: `function(samples, rate)` takes one utterance as a NumPy array of floats in ±1, without padding,
                and returns as many samples at the same rate.
            summary: What it does, in a line.
            version: Change it whenever the function would answer otherwise, as after an edit or with other weights.

        Example:
            >>> clipper = systems.System.from_enhancer("clipper", lambda samples, rate: np.clip(samples, -0.1, 0.1))
            >>> (clipper + systems.system("multi")).name
            'clipper+multi'
        """
        return cls(name, summary, [Stage("waveform", ExternalStage(Outside(name, function, version), Outside.samples))])

    @classmethod
    def from_recognizer(
        cls, name: str, function: Function, summary: str = "an outside recogniser", *, version: str | int | None = None
    ) -> "System":
        """A system whose words come from your function, on the host. Enhancers that are added to it filter its audio.

        Case and punctuation are ignored. Numerals are not written out. Results are cached as for `from_enhancer`.

        Args:
            name: Its name in tables and folders.
            function: `function(samples, rate)` takes one utterance as a NumPy array of floats in ±1, without padding,
                and returns its text.
            summary: What it does, in a line.
            version: Change it whenever the function would answer otherwise, as after an edit or with other weights.
        """
        return cls(name, summary, [Stage("recognizer", ExternalStage(Outside(name, function, version), Outside.text))])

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
            tokens=max(self.tokens, other.tokens),
            refit=self.refit or other.refit,
            oracle=self.oracle or other.oracle,
        )
