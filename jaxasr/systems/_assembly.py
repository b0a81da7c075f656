"""The one way from a system to a recogniser: with training data, or on top of a trained model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxasr.core._errors import InputError
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.decode import FMLLR, Adapter, Recognizer
from jaxasr.hmm import HMM
from jaxasr.recipes import Trained
from jaxasr.systems._builders.gmm import baseline
from jaxasr.systems._context import Context
from jaxasr.systems._external.probe import probe
from jaxasr.systems._front_end import baseline_front_end, segments, source_of
from jaxasr.systems._settings import RunSettings
from jaxasr.systems._system import Choices, System


class Pipeline(NamedTuple):
    """A trained system: its recogniser, and the adaptation passes that come before the last decoding pass.

    Attributes:
        recognizer: The front end, the unadapted acoustic model, and the insertion penalty of the last pass.
        adapters: What adapts it to the test audio, in order.
        choices: The value of each setting of each stage.
        first_penalty: The insertion penalty that the adapters decode with.
        accuracies: Word accuracy in percent on each development set, once the penalty has been tuned.
        seed: The seed of the front end's random draws.
        tokens: The tokens of the last pass, where the vocabulary needs a beam.
    """

    recognizer: Recognizer
    adapters: Sequence[Adapter] = ()
    choices: Choices = ()
    first_penalty: float = 0.0
    accuracies: Mapping[str, float] = {}
    seed: int = 0
    tokens: int = System.tokens

    def record(self) -> dict[str, Any]:
        """What tuning chose, and the development accuracies, as plain data."""
        weight = getattr(getattr(self.recognizer, "topology", None), "language_weight", 1)
        costs = {"penalty": float(self.recognizer.penalty)} | ({} if weight == 1 else {"language_weight": weight})
        return {"stages": list(self.choices), **costs, "dev": dict(self.accuracies)}


def assemble(
    context: Context, system: System, choices: Choices | None = None, base: Pipeline | None = None
) -> Pipeline:
    """Build a system's stages, and train whatever they need. The insertion penalty is not tuned.

    Args:
        context: The data and the preset, from `prepare`.
        system: The system.
        choices: The settings of each stage. By default each has its first candidates.
        base: A trained system to add the stages to, in place of the baseline.
    """
    choices = [stage.first_settings for stage in system.stages] if choices is None else choices
    builders = functools.partial(_builders, system, choices)
    front_end = build_front_end(context, system, choices, base and base.recognizer.front_end)
    if outside := builders("recognizer"):
        if base is not None:
            raise InputError(f"{system.name} has a recogniser of its own; compare it by jaxasr benchmark")
        return Pipeline(outside[0](context.after(front_end)), choices=choices)
    if base is None:
        noisy = {"always": True, "never": False}.get(context.task.training_noise, system.multi_condition)
        context = context.after(front_end) if noisy or system.trains_model else context.plain
        context = dataclasses.replace(context, copies=context.of(RunSettings).copies if noisy else 0)
        model = _checked(next(iter(builders("model")), baseline)(context), Trained, system)
        context, front_end = context.after(context.front_end, model.front_end), chain(front_end, model.front_end)
        adapters = list(filter(None, [model.speakers]))
        adapters += [dataclasses.replace(one, unadapted=model.hmm, passes=1) for one in adapters if system.refit]
        base = Pipeline(Recognizer(front_end, model.hmm, model.topology), adapters)
    context = dataclasses.replace(context, _hmm=base.recognizer.hmm, _topology=base.recognizer.topology)
    for build in builders("hmm"):
        if any(isinstance(adapter, FMLLR) for adapter in base.adapters):
            raise InputError(f"{system.name} would retrain a speaker-adapted model on unadapted speech; use lda-mllt")
        context = dataclasses.replace(context, _hmm=_checked(build(context), HMM, system))
    added = sorted(
        (_checked(build(context), Adapter, system) for build in builders("adaptation")),
        key=lambda one: not one.replaces,
    )
    recognizer = dataclasses.replace(base.recognizer, front_end=front_end, hmm=context.hmm)
    return base._replace(
        recognizer=recognizer, adapters=(*base.adapters, *added), choices=choices, tokens=system.tokens
    )


def build_front_end(
    context: Context, system: System, choices: Choices | None = None, base: Transform | None = None
) -> Chain:
    """Put a system's front-end stages in their places. Stages of your own are tried on one utterance.

    Args:
        context: The data and the preset, from `prepare`.
        system: The system.
        choices: The settings of each stage. By default each has its first candidates.
        base: The front end to put them in, in place of the baseline's.
    """
    choices = [stage.first_settings for stage in system.stages] if choices is None else choices
    start = baseline_front_end(context.task.rate, system.mean_subtraction, context.settings) if base is None else base
    front_end = chain()
    for point, leading_up in segments(start).items():
        front_end = chain(front_end, leading_up)
        for build in _builders(system, choices, point) if point != "model" else ():
            stage = _checked(build(context.after(front_end)), Transform, system)
            front_end = chain(stage) if source_of(stage) == "sources" else chain(front_end, stage)
    if base is None:
        probe(
            context.after(front_end),
            system.name,
            any_width=system.trains_model or context.task.training_noise == "always",
        )
    return front_end


def _checked(built: Any, kind: type, system: System) -> Any:
    if not isinstance(built, kind):
        raise InputError(f"a stage of {system.name} built {type(built).__name__}; make it return a {kind.__name__}")
    oracle = (
        source_of(built) == "sources" if isinstance(built, Transform) else isinstance(built, Adapter) and built.oracle
    )
    if oracle and not system.oracle:
        raise InputError(
            f"{system.name} sees the true speech, noise or words; give it oracle=True, and put 'oracle' in its name"
        )
    return built


def _builders(system: System, choices: Choices, point: str) -> list[Callable[[Context], Any]]:
    pairs = zip(system.stages, choices, strict=True)
    return [functools.partial(stage.build, **settings) for stage, settings in pairs if stage.at == point]
