"""The error for a device that runs out of memory."""

import contextlib
import re
from collections.abc import Iterator

from jaxasr.core._errors import InputError

# A failure in work that was dispatched ahead reaches the caller under another status, or as a ValueError.
_EXHAUSTED = re.compile(r"(?:RESOURCE_EXHAUSTED|Out of memory).{0,150}")
_CURE = (
    "stop other programs that use it or, on a GPU or TPU, set JAXASR_PATHS=cpu for smaller chunks of work; "
    "the same command then resumes"
)


@contextlib.contextmanager
def explaining_exhausted_memory() -> Iterator[None]:
    """Turn XLA's report of exhausted memory, which can fill pages, into an `InputError`. It is also a decorator."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if isinstance(error, InputError) or not (report := _EXHAUSTED.search(str(error))):
            raise
        raise InputError(f"the device ran out of memory ({report[0]}); {_CURE}") from error
