"""Trying a user's own stages on one utterance, so that a mistake is named before anything long runs."""

import operator

import numpy as np

from jaxasr.core._batches.padding import bucket, pad_frames
from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform, chain
from jaxasr.core._trees import is_foreign
from jaxasr.systems._context import Context
from jaxasr.systems._external.outside import OutsideEnhancer
from jaxasr.systems._front_end import BASELINE_WIDTH, source_of


def _is_users(stage: Transform) -> bool:
    return is_foreign(stage) and not isinstance(stage, OutsideEnhancer)  # That one was tried when it was built.


def probe(context: Context, system: str, *, any_width: bool) -> None:
    """Run the front end a piece at a time, and blame the last stage that holds a user's code."""
    stages = context.front_end.stages
    if not (places := [place for place, stage in enumerate(stages) if _is_users(stage)]):
        return
    task, run = context.task.limited(1), safe_jit(operator.call)
    frames = getattr(task.utterances("dev", task.conditions("dev")[-1])[0], source_of(context.front_end))
    frames = pad_frames(frames, bucket(int(frames.length) + 1, frames.rate))
    frames = run(chain(*stages[: places[0]]), frames, context.key)
    for place, end in zip(places, [*places[1:], len(stages)], strict=True):
        name = f"{system}'s stage {type(stages[place]).__name__}"
        output: Frames = run(stages[place], frames, context.key)
        change = f"{name} turns {frames.domain} of shape {frames.values.shape} into {output.values.shape}"
        if not np.isfinite(output.values).all():
            raise InputError(f"{name} gives values that are not finite; check its logarithms, divisions and settings")
        try:
            frames = run(chain(*stages[place + 1 : end]), output, context.key)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"{change}, which the next stages refuse ({error}); keep the shape") from error
        if not np.isfinite(frames.values).all():
            raise InputError(f"the features after {name} are not finite; keep powers and variances positive")
    if frames.values.ndim != 2 or not (any_width or frames.values.shape[1] == BASELINE_WIDTH):
        raise InputError(f"{change}, which the acoustic model cannot take; keep the shape, or set retrain=True")
