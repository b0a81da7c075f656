"""The base class of front-end stages, and chains of stages."""

import abc
from typing import ClassVar

import jax
from jaxtyping import PRNGKeyArray

from jaxasr.core._batches.packing import packable
from jaxasr.core._devices.eager import call_stage
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module


class Transform(Module):
    """The base class of a front-end stage, which maps one utterance's `Frames` to new `Frames`.

    A subclass implements `apply` and declares its domains in the class variables below. Its fields are pytree leaves,
    so their values can be swept with `jax.vmap` or learned with `jax.grad`.

    Attributes:
        accepts: The domains that the stage takes as input. If it is empty, the stage takes any.
        produces: The domain of the output, or None if it is that of the input.
        carries_variance: Whether `apply` propagates the frames' `variance` correctly. If not, calling the stage drops
            the input's variance.

    Example:
        >>> class Gain(jaxasr.Transform):
        ...     accepts = ("waveform",)
        ...     factor: float
        ...
        ...     def apply(self, frames, key):
        ...         return frames.replace(values=self.factor * frames.values)
        >>> Gain(2.0)(jaxasr.waveform(jnp.array([0.25, -0.5]), 8000)).values.tolist()
        [0.5, -1.0]
    """

    accepts: ClassVar[tuple[str, ...]] = ()
    produces: ClassVar[str | None] = None
    carries_variance: ClassVar[bool] = False

    @abc.abstractmethod
    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        """Compute the stage's output. Subclasses implement this, and users call the stage itself.

        Args:
            frames: One utterance in an accepted domain, with zeros as padding.
            key: A random key for stages that draw random numbers, or None if the caller gave none.

        Returns:
            The transformed utterance. `__call__` then sets its domain and zeroes its padding.
        """

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Frames:
        """Transform one utterance: check its domain, and run `apply` with the padding zeroed before and after.

        Outside `jit`, a built-in stage runs compiled, and utterances of similar lengths share one program. A stage that
        is or holds your own code runs as plain Python.

        Args:
            frames: One utterance. For many, use `jax.vmap` or `data.map_frames`.
            key: A random key, which only stages that draw random numbers need, such as dithering.

        Returns:
            The transformed utterance, in the domain that the stage produces.
        """
        name = type(self).__name__
        if not isinstance(frames, Frames):
            raise InputError(f"{name} takes Frames; wrap audio with jaxasr.waveform(samples, rate)")
        if frames.length.ndim:
            raise InputError(f"{name} takes one utterance; use jax.vmap for a batch")
        return call_stage(_masked_apply, self, frames, key)


@packable
class Chain(Transform):
    """A sequence of transforms that are applied in order, which is itself a transform.

    Build one with `chain`, and index or slice it like a list. Given a random key, it derives a different key for each
    stage.

    Attributes:
        stages: The transforms, in order. Each must accept the domain that the one before it produces.
    """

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
        """Return one stage, or a slice of the stages as a new chain.

        Args:
            index: A position or a slice, as for a list.

        Example:
            >>> front_end = features.mfcc(8000)
            >>> type(front_end[-1]).__name__, len(front_end[:4])
            ('Cepstra', 4)
        """
        return Chain(self.stages[index]) if isinstance(index, slice) else self.stages[index]


def chain(*transforms: Transform) -> Chain:
    """Compose transforms into a front end that applies them from left to right.

    Args:
        *transforms: The stages. Any that are chains themselves are flattened.

    Raises:
        InputError: If a stage does not accept the domain that the stage before it produces.

    Example:
        >>> front_end = jaxasr.chain(features.log_mel(8000), features.Deltas())
        >>> [type(stage).__name__ for stage in front_end.stages]
        ['Framing', 'Spectrum', 'Mel', 'Log', 'Deltas']
    """
    stages: list[Transform] = []
    for transform in transforms:
        stages += transform.stages if isinstance(transform, Chain) else [transform]
    return Chain(tuple(stages))


def _masked_apply(stage: Transform, frames: Frames, key: PRNGKeyArray | None) -> Frames:
    domain = _domain_after(stage, frames.domain, "its input is")
    frames = frames if stage.carries_variance else frames.replace(variance=None)
    return stage.apply(frames.masked(), key).replace(domain=domain).masked()


def _domain_after(stage: Transform, domain: str | None, source: str) -> str | None:
    """Check that `stage` accepts `domain`, and return its output's domain. None stands for an unknown domain."""
    if domain is not None and stage.accepts and domain not in stage.accepts:
        raise InputError(
            f"{type(stage).__name__} takes {' or '.join(stage.accepts)} frames, but {source} {domain}; "
            "add or reorder stages so that the domains meet"
        )
    only = stage.accepts[0] if len(stage.accepts) == 1 else None
    return stage.produces or domain or only
