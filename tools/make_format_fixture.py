"""Save a small model, and one of every kind of stage, so that later releases can prove that they still open.

    python tools/make_format_fixture.py

Run it once for each new format version. It never replaces a fixture.
"""

import dataclasses
from pathlib import Path

import jax
import numpy as np

from jaxasr import data, decode, enhance, features, hmm, mixtures, models, systems
from jaxasr.adapt import mllr

FOLDER = Path(__file__).parent.parent / "tests" / "models"
SIZES = {"speech.components": 4, "stereo.components": 2, "nmf.bases": 1, "nmf.updates": 2, "gmm.states_per_word": 6}
RUN = {"gmm.components": 1, "run.copies": 1, "run.speeds": (), "run.search": False, "run.utterances": 4}
PRESET = systems.Settings("fixture", SIZES | RUN)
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
        enhance.FramewiseMMSE(model._parts[0]["value"]),
        mixtures.QGMM.like(small, 1.1),
        mixtures.UncertainGMM.like(small),
        mixtures.FullGMM(np.zeros(1), np.zeros((1, 2)), np.eye(2)[None]),  # type: ignore[arg-type]
        mllr.identity(small, 1),
        decode.Likeliest([]),
        hmm.Phones({"A": [["AH"], ["EY"]]}),
    ]
    models.save_tree(stages_file, stages)
    kept = [part for part in model._parts if part["kind"] in ("speech model", "transitions", "SPLICE")]
    dataclasses.replace(model, _parts=kept).save(model_file)


if __name__ == "__main__":
    main()
