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
    """γ: the posteriors of `mixture`'s components, given these `columns` of the frames, or all of them."""

    accepts: ClassVar = ("log-mel", "cepstra", "features")
    produces: ClassVar = "features"

    mixture: Mixture
    columns: tuple[int, ...] | None = eqx.field(static=True, default=None)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        values = frames.values if self.columns is None else frames.values[:, list(self.columns)]
        return frames.replace(values=self.mixture.posteriors(values))


class Selecting(Transform):
    """`nmf` under the posteriors that `classify` makes of the noisy mel frames. The paper's starts with an `NMF`.

    `selection` is `hard` (section 3.2), `soft` (eq. 9–13) or `penalty`. The last is ours: all classes share one model
    of the window, as in eq. 6, and λ grows to double as a class's posterior falls below the best one's.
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
    """`selecting`, but it classifies the clean speech of `sources`. `front_end` turns audio into mel frames."""

    accepts: ClassVar = ("sources",)
    produces: ClassVar = "mel"

    front_end: Transform
    selecting: Selecting

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noisy, clean = (
            self.front_end(frames.replace(values=samples, domain="waveform"), key)
            for samples in (frames.values.sum(1), frames.values[:, 0])
        )
        own = self.selecting
        return own.nmf.enhance(noisy, own.classify(clean, key).values, own.selection)
