"""Training a model on a task."""

import dataclasses
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxasr.core._devices.hosts import on_each_host
from jaxasr.core._devices.memory import explaining_exhausted_memory
from jaxasr.core._errors import InputError, some
from jaxasr.core._sampling import spread
from jaxasr.data import Task
from jaxasr.decode import Recognizer, needs_a_beam
from jaxasr.features import Deltas, Normalize
from jaxasr.hmm import GARBAGE, LanguageModel, Triphones
from jaxasr.io import Progress
from jaxasr.models._lexicon import packed
from jaxasr.models._model import Model, require_no_oracle
from jaxasr.models._packaged import speech_detector
from jaxasr.models._pauses import measured_pauses, usual_pauses

_FRAMES_PER_GAUSSIAN = 30
_MEAN_UTTERANCES = 100


@explaining_exhausted_memory()
def train(
    task: Task, system: Any = "baseline", *, preset: Any = "standard", also: Sequence[Any] = (), progress: bool = True
) -> Model:
    """Train a system on a task's training set, and tune it on the development set, as the benchmark does.

    A small corpus gets fewer Gaussians than the preset's. That is reported, and the model's `record` has the sizes.
    Its `dev` has the development accuracies, or none if no utterance could be spared from training.

    Args:
        task: The data, such as `data.own_task(data.read_corpus(path))`.
        system: A name from `jaxasr systems`, or a `systems.System`.
        preset: A name in `systems.PRESETS`, or `systems.Settings`.
        also: Other systems whose enhancers are trained too, so that `Model.with_system` can add them later. Those that
            need only a GMM of clean speech, such as `vts` and `kalman`, can always be added.
        progress: Show progress on standard error.
    """
    from jaxasr import systems  # Late, because it is slow to import and recognising does not need it.

    task = task.for_training() if isinstance(task, Task) else task
    (chosen,), context = systems.resolve([system]), systems.prepare(task, preset, progress)
    require_no_oracle(chosen)
    if any(stage.at == "recognizer" for stage in chosen.stages):
        raise InputError(f"{chosen.name} has an outside recogniser, so there is nothing to train; use benchmark.run")
    _name_untrained_phones(context.task)
    speech, sizes = context.task.utterances("train"), context.settings.values
    most = int(100 * sum(utterance.seconds for utterance in speech)) // _FRAMES_PER_GAUSSIAN
    mixtures = {
        "gmm.components": systems.topology_of(context).num_states,
        "speech.components": 3,
        "stereo.components": 3,
    }
    if fewer := {name: size for name, count in mixtures.items() if (size := max(most // count, 1)) < sizes[name]}:
        Progress(progress).say(
            f"the corpus is small, so {', '.join(f'{name} is {size}' for name, size in fewer.items())}"
        )
    context = dataclasses.replace(context, settings=(settings := context.settings.changed(fewer)))
    best = systems.tune(context, chosen)[0]
    record = {
        "utterances": len(speech),
        "seed": task.seed,
        "preset": {"name": settings.name} | settings.values,
        **best.record(),
    }
    if {one.id for one in speech}.issuperset(one.id for one in task.utterances("dev")):
        record["dev"] = {}
    record["first_penalty"] = best.first_penalty if best.adapters else record["penalty"]
    inputs = "cepstral mean", context.task.fingerprints["train"], context.front_end
    record["cepstral_mean"] = context.cache.remember(inputs, lambda: _cepstral_mean(context))
    detected = "pauses", task.fingerprints["train"], speech_detector()
    record["pauses"] = usual_pauses(context.cache.remember(detected, lambda: _pauses(task)))
    parts, lexicon = systems.learn_parts(context, best, also), task.lexicon or {}
    recognizer = _with_language_model(best.recognizer, task.withheld_language_model)
    known, phones = set(recognizer.topology.vocabulary), set(Model(recognizer).phones)
    others = {
        word: usable
        for word, variants in lexicon.items()
        if word not in known and (usable := list(filter(phones.issuperset, variants)))
    }
    return Model(
        recognizer,
        chosen.name,
        tuple(best.adapters),
        systems.describe(record),
        parts,
        [packed(others)] * bool(others),
        _search={"tokens": best.tokens} if needs_a_beam(recognizer.topology) else {},
    )


def _name_untrained_phones(task: Task) -> None:
    lexicon, spoken = task.lexicon or {}, {word for one in task.utterances("train") for word in one.words}
    heard = {phone for word in spoken for variant in lexicon.get(word, ()) for phone in variant}
    unheard = {phone: word for word in lexicon for variant in lexicon[word] for phone in variant if phone not in heard}
    if unheard:
        listed = some([f"{phone} (as in {word})" for phone, word in sorted(unheard.items())], 100)
        warnings.warn(
            f"these phones have no training data: {listed}; to recognise their words, add speech that has them, or "
            "spell those words with other phones",
            stacklevel=4,
        )


def _with_language_model(recognizer: Recognizer, model: LanguageModel | None) -> Recognizer:
    if model is None:
        return recognizer
    topology: Any = recognizer.topology
    if not isinstance(topology, Triphones):
        return dataclasses.replace(recognizer, topology=dataclasses.replace(topology, language_model=model))
    words = zip(topology.vocabulary, topology.monophones.pronunciations, strict=True)
    lexicon = {word: variants for word, variants in words if word == GARBAGE or model.can_score(word)}
    return dataclasses.replace(recognizer, topology=topology.with_words(lexicon, model))


def _pauses(task: Task) -> np.ndarray:
    """Each host reads only its own audio."""
    some = spread(task.utterances("train"), _MEAN_UTTERANCES)
    return np.concatenate(
        on_each_host(lambda host: measured_pauses([one.audio for one in some if (one.host or 0) == host]))
    )


def _cepstral_mean(context: Any) -> list[float]:
    """Where a stream's running mean starts."""
    stages = itertools.takewhile(lambda stage: not isinstance(stage, Normalize | Deltas), context.front_end.stages)
    frames = context.after(*stages).frames(spread(context.task.utterances("train"), _MEAN_UTTERANCES))
    return np.mean([one.unpadded().mean(0) for one in frames], 0, float).round(3).tolist()
