"""Training a model on a task."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxasr.data import Task
from jaxasr.models._model import Model

_FRAMES_PER_GAUSSIAN = 30


def train(
    task: Task, system: Any = "baseline", *, preset: Any = "standard", also: Sequence[Any] = (), progress: bool = True
) -> Model:
    """Train and tune a system on a task, such as `data.own_task(data.read_corpus(path))`.

    A small corpus gets fewer Gaussians than the preset's. The model also keeps a mixture of its clean speech, and
    whatever the systems in `also` learn, so that `Model.with_system` can add them later.
    """
    # Late, because the benchmark is slow to import, and recognising does not need it.
    from jaxasr.benchmark._describe import describe
    from jaxasr.benchmark._runner import resolve_systems, workbench
    from jaxasr.benchmark._tuning import tune
    from jaxasr.models._composing import require_no_oracle, stock

    (chosen,), bench = resolve_systems([system]), workbench(task, preset, progress)
    require_no_oracle(chosen)
    speech, sizes = bench.task.utterances("train"), bench.preset
    most = max(int(100 * sum(each.seconds for each in speech)) // _FRAMES_PER_GAUSSIAN, 1)
    sizes = dataclasses.replace(
        sizes,
        components=max(min(sizes.components, most // bench.topology.num_states), 1),
        speech_components=max(min(sizes.speech_components, most // 3), 1),
        stereo_components=max(min(sizes.stereo_components, most // 3), 1),
    )
    bench = dataclasses.replace(bench, preset=sizes)
    best = tune(bench, chosen)[0]
    record = describe(
        {"utterances": len(speech), "seed": task.seed, "preset": dataclasses.asdict(sizes), **best.record()}
    )
    adapters = () if best.adaptation is None else tuple(best.adaptation.adapters)
    record["first_penalty"] = record["penalty"] if best.adaptation is None else best.adaptation.penalty
    return Model(best.recognizer, chosen.name, adapters, record, stock(bench, also))
