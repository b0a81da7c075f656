"""The sizes of models and data. Each family of methods declares its own, and a preset changes some of them."""

import dataclasses
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform, get_args

from jaxasr.core._errors import InputError, require_known


@dataclass_transform(kw_only_default=True)
class Family:
    """The settings of one family of methods, as a frozen dataclass whose defaults are the preset `standard`."""

    prefix: ClassVar[str]

    def __init_subclass__(cls, prefix: str) -> None:
        cls.prefix = prefix
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            name, value = f"a preset's {self.prefix}.{field.name}", getattr(self, field.name)
            if isinstance(value, str | None) and not isinstance(value, _classes(field.type)):
                raise InputError(f"{name} cannot be {value!r}; its default is {field.default!r}")
            may_be_zero = field.name == "penalty" or (field.name, value) == ("dropout", 0)
            if type(value) in (int, float) and not (value > 0 or may_be_zero):
                raise InputError(f"{name} must be above 0, but got {value}")


def _classes(annotation: Any) -> tuple[type, ...]:
    options = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    return tuple(option for option in options if option in (str, NoneType))


SomeFamily = TypeVar("SomeFamily", bound=Family)


class RunSettings(Family, prefix="run"):
    """The data and the tuning of a run.

    Attributes:
        copies: The noisy copies of each utterance in multi-condition and stereo training, beside the clean one.
        speeds: The speed perturbations of `Task.augmented`, for the speakers who have little speech.
        search: Try every candidate of each stage's settings. Otherwise take the first, and tune only the penalty.
        utterances: A limit on the number of development and of test utterances.
        sentence_hours: A limit on the hours of training speech, for a corpus of over 300 different words.
        rotation: Each noisy condition has only one in so many of those utterances. See `Task.rotated`.
        penalty: The word insertion penalty of every system. By default each one's is tuned.
    """

    copies: int = 4
    speeds: tuple[float, ...] = (0.92, 1.08)
    search: bool = True
    utterances: int | None = None
    sentence_hours: float | None = None
    rotation: int = 1
    penalty: float | None = None


@dataclasses.dataclass(frozen=True)
class Settings:
    """A preset: the settings that differ from their families' defaults. `jaxasr systems NAME` shows a system's.

    Attributes:
        name: The name under which runs record it.
        changes: Values by dotted name, such as `gmm.components` or `nmf.bases`.

    Example:
        >>> mine = systems.PRESETS["quick"].changed({"nmf.bases": 64})
        >>> mine.of(systems.NMFSettings).bases, mine.values["gmm.components"]
        (64, 2)
    """

    name: str = "standard"
    changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        known = [f"{family.prefix}.{name}" for family in Family.__subclasses__() for name in vars(family())]
        for name in self.changes:
            require_known("setting", name, known)
        _ = self.values  # Each family checks its own.

    @property
    def values(self) -> dict[str, Any]:
        """Every setting of every family, by dotted name."""
        families = map(self.of, Family.__subclasses__())
        return {f"{family.prefix}.{name}": value for family in families for name, value in vars(family).items()}

    def of(self, family: type[SomeFamily]) -> SomeFamily:
        """One family's settings.

        Args:
            family: Its class, such as `GMMSettings`.
        """
        dotted = ((*name.split("."), value) for name, value in self.changes.items())
        return family(**{name: value for prefix, name, value in dotted if prefix == family.prefix})

    def changed(self, changes: Mapping[str, Any], name: str | None = None) -> Self:
        """A copy with more changes.

        Args:
            changes: Values by dotted name.
            name: The copy's name, if it is to have another.
        """
        return type(self)(name or self.name, {**self.changes, **changes})
