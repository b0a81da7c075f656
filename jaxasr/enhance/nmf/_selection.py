"""Two-pass enhancement: estimate each frame's class, and decompose it with that class's bases."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import PRNGKeyArray

from jaxasr.core._errors import require_known
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.enhance.nmf._enhancer import NMF, SELECTIONS
from jaxasr.mixtures import Mixture


class ClassPosteriors(Transform):
    """Replace each frame by its class posteriors γ, for the `classify` chain of `Selecting`.

    The output has shape (time, classes).

    Attributes:
        mixture: A GMM whose components are the classes.
        columns: The indices of the feature dimensions that `mixture` models, or None for all of them.
    """

    accepts: ClassVar = ("log-mel", "cepstra", "features")
    produces: ClassVar = "features"

    mixture: Mixture
    columns: tuple[int, ...] | None = eqx.field(static=True, default=None)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        values = frames.values if self.columns is None else frames.values[:, list(self.columns)]
        return frames.replace(values=self.mixture.posteriors(values))


class Selecting(Transform):
    """Two-pass NMF enhancement: estimate each frame's class, and then decompose it with that class's speech bases.

    Attributes:
        nmf: The enhancer of the second pass, with bases of shape (classes, bases, rows).
        classify: A transform from the noisy mel frames to class posteriors. The paper's starts with a first pass of
            `NMF`, and `ClassPosteriors` is its last stage.
        selection: `hard` uses the likeliest class's bases (section 3.2), and `soft` weights a model for each class by
            its posterior (eq. 9–13). `penalty` is not in the paper: all classes share one model of the window, as in
            eq. 6, and a class's λ grows up to double as its posterior falls below the best class's.
    """

    accepts: ClassVar = ("mel",)

    nmf: NMF
    classify: Transform
    selection: str = eqx.field(static=True, default="hard")

    def __check_init__(self) -> None:
        require_known("selection", self.selection, SELECTIONS)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.nmf.enhance(frames, self.classify(frames, key).values, self.selection)


class TrueClasses(Transform):
    """The oracle form of `Selecting`, which takes each frame's class from the clean speech.

    The input has the domain `sources`: samples of shape (samples, 2), with the speech in the first column and the noise
    in the second. The output is the enhanced mel frames of their sum.

    Attributes:
        front_end: The transform from a waveform to mel frames.
        selecting: The two-pass enhancer, whose `classify` is given the clean mel frames.
    """

    accepts: ClassVar = ("sources",)
    produces: ClassVar = "mel"

    front_end: Transform
    selecting: Selecting

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noisy, clean = (
            self.front_end(frames.replace(values=samples, domain="waveform"), key)
            for samples in (frames.values.sum(1), frames.values[:, 0])
        )
        selecting = self.selecting
        return selecting.nmf.enhance(noisy, selecting.classify(clean, key).values, selecting.selection)
