"""The word insertion penalties that tuning tries."""

from collections.abc import Sequence

from jaxasr.data import Task
from jaxasr.systems._context import Context
from jaxasr.systems._settings import RunSettings

_PENALTIES = (-50, -20, 0, 15, 30, 45, 65, 90, 130, 200)
_WITH_A_MODEL = (5, 12, 22, 35, 55, 80, 115)  # A language model charges for words already, and its graph is slower.


def insertion_penalties(task: Task) -> Sequence[float]:
    """The word insertion penalties that tuning chooses from.

    Args:
        task: The task. One with a language model has a shorter list.
    """
    return _PENALTIES if task.language_model is None else _WITH_A_MODEL


def penalties_to_try(context: Context) -> Sequence[float]:
    fixed = context.settings.of(RunSettings).penalty
    return insertion_penalties(context.task) if fixed is None else [fixed]
