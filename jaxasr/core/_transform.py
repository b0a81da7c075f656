"""Transforms of frames, and chains of them."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
from jaxtyping import PRNGKeyArray

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames


class Transform(eqx.Module):
    """A front-end stage. A subclass writes `apply`, and names its domains.

    `accepts` lists the domains that it takes (empty for any), and `produces` the one that it gives (None for
    the same). Calling the transform checks the domain, and zeroes the padding before and after `apply`.
    It also drops the frames' `variance`, unless `carries_variance` says that `apply` keeps it true.
    """

    accepts: ClassVar[tuple[str, ...]] = ()
    produces: ClassVar[str | None] = None
    carries_variance: ClassVar[bool] = False

    @abc.abstractmethod
    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        """Transform one utterance whose padding is zero."""

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Frames:
        name = type(self).__name__
        if not isinstance(frames, Frames):
            raise InputError(f"{name} takes Frames; wrap audio with jaxasr.waveform(samples, rate)")
        if frames.length.ndim:
            raise InputError(f"{name} takes one utterance; use jax.vmap for a batch")
        domain = _domain_after(self, frames.domain, "its input is")
        frames = frames if self.carries_variance else frames.replace(variance=None)
        return self.apply(frames.masked(), key).replace(domain=domain).masked()


class Chain(Transform):
    """Transforms applied in order. Build one with `chain`; index or slice it like a list."""

    stages: tuple[Transform, ...]

    def __check_init__(self) -> None:
        domain, source = None, ""
        for stage in self.stages:
            if not isinstance(stage, Transform):
                raise InputError(f"a chain takes Transform instances, not {stage!r}")
            domain = _domain_after(stage, domain, f"{source} before it gives")
            source = type(stage).__name__

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Frames:
        return self.apply(frames, key)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        for index, stage in enumerate(self.stages):
            frames = stage(frames, None if key is None else jax.random.fold_in(key, index))
        return frames

    def __len__(self) -> int:
        return len(self.stages)

    def __getitem__(self, index: int | slice) -> Transform:
        return Chain(self.stages[index]) if isinstance(index, slice) else self.stages[index]


def chain(*transforms: Transform) -> Chain:
    """Compose transforms, left to right. Nested chains are flattened; domains that do not meet are refused."""
    stages: list[Transform] = []
    for transform in transforms:
        stages += transform.stages if isinstance(transform, Chain) else [transform]
    return Chain(tuple(stages))


def _domain_after(stage: Transform, domain: str | None, source: str) -> str | None:
    if domain is not None and stage.accepts and domain not in stage.accepts:
        raise InputError(
            f"{type(stage).__name__} takes {' or '.join(stage.accepts)} frames, but {source} {domain}; "
            "add or reorder stages so that the domains meet"
        )
    only = stage.accepts[0] if len(stage.accepts) == 1 else None
    return stage.produces or domain or only
