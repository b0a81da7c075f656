"""A long chain of cached steps must not keep the memory that each of them freed."""

import mmap
import platform
from pathlib import Path

import pytest

from jaxasr.systems._cache import Cache


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is trimmed")
def test_the_holes_that_a_long_step_leaves_in_the_heap_go_back_to_the_system(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxasr.systems._cache._LONG_STEP", 0)
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path))
    kept, peaks = [], []

    def step():
        blocks = [b"x" * (50_000 + index) for index in range(4000)]  # Each is too small to get pages of its own.
        kept.extend(blocks[::100] + blocks[-1:])
        peaks.append(resident_bytes())
        return 1

    Cache().remember("step", step)
    assert resident_bytes() < peaks[0] - 150e6
