import platform
import subprocess
import sys

import pytest

A_PEAK_BETWEEN_BLOCKS_IN_USE = """
import psutil
from chaoslink.allocator import release_freed_memory

blocks = [bytearray(b"x") * 100_000 for _ in range(1000)]
in_use = blocks[49::50]  # smaller ones would go into holes below the peak, and not hold it
del blocks
before = psutil.Process().memory_info().rss
release_freed_memory()
print((before - psutil.Process().memory_info().rss) / 1e6)
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked to release")
def test_a_freed_peak_of_100_mb_goes_back_to_the_system():
    script = A_PEAK_BETWEEN_BLOCKS_IN_USE
    released = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60)
    assert float(released) > 80
