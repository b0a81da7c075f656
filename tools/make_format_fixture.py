"""Save a small model, and one of every kind of stage, so that later releases can prove that they still open.

    python tools/make_format_fixture.py

Run it once for each new format version. It never replaces a fixture.
"""

import dataclasses
from pathlib import Path

import jax
import numpy as np

from jaxasr import benchmark, data, enhance, features, hmm, mixtures, models
from jaxasr.adapt import mllr

FOLDER = Path(__file__).parent.parent / "tests" / "models"
SIZES = {"speech_components": 4, "stereo_components": 2, "nmf_bases": 1, "nmf_updates": 2, "states_per_word": 6}
PRESET = benchmark.Preset(name="fixture", components=1, copies=1, speeds=(), search=False, utterances=4, **SIZES)  # type: ignore[arg-type]
SYSTEMS = ["subtraction", "wiener", "vts", "pf", "pf-polyak", "pf-plus", "kalman", "vts-markov", "nmf-hard"]
SYSTEMS += ["eigen-jgmm", "eigen-splice", "nmn-splice"]


def main() -> None:
    model_file, stages_file = (FOLDER / f"{name}-{models.FORMAT_VERSION}.safetensors" for name in ("model", "stages"))
    if model_file.exists() or stages_file.exists():
        raise SystemExit(f"{FOLDER} has this version's fixtures already")
    task = data.synthetic_digits()
    model = models.train(task, "mllr", preset=PRESET, also=SYSTEMS)
    plain, gaussians = model.recognizer.front_end.stages, model.recognizer.hmm.emissions  # type: ignore[attr-defined]
    stages = {
        name: [own for own in model.with_system(name).recognizer.front_end.stages if all(own is not x for x in plain)]  # type: ignore[attr-defined]
        for name in SYSTEMS
    }
    small = jax.tree.map(lambda leaf: leaf[:2, :, :3] if leaf.ndim == 3 else leaf[:2], gaussians)
    stages["others"] = [
        features.Splice(),
        features.AppendEnergy(),
        features.SpeechNormalize(),
        enhance.FramewiseMMSE(model._parts["speech model"]),
        mixtures.QGMM.like(small, 1.1),
        mixtures.UncertainGMM.like(small),
        mixtures.FullGMM(np.zeros(1), np.zeros((1, 2)), np.eye(2)[None]),  # type: ignore[arg-type]
        mllr.identity(small, 1),
        benchmark.Likeliest([]),
        hmm.Phones({"A": [["AH"], ["EY"]]}),
    ]
    models.save_tree(stages_file, stages)
    dataclasses.replace(model, _parts={name: model._parts[name] for name in ("speech model", "transitions")}).save(
        model_file
    )


if __name__ == "__main__":
    main()
