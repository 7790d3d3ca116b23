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

A_PEAK_IN_A_THREAD = """
import threading
import psutil
from chaoslink.allocator import keep_freed_memory, release_freed_memory

def train():
    blocks = [bytearray(b"x") * 1_000_000 for _ in range(25)]
    del blocks
    before = psutil.Process().memory_info().rss
    release_freed_memory()
    print((before - psutil.Process().memory_info().rss) / 1e6)

keep_freed_memory()
threading.Thread(target=train).start()
"""

pytestmark = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc", reason="only glibc is asked to release"
)


def released(script):
    return float(subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60))


@pytest.mark.slow
def test_a_freed_peak_of_100_mb_goes_back_to_the_system():
    assert released(A_PEAK_BETWEEN_BLOCKS_IN_USE) > 80


def test_25_mb_at_the_top_of_a_threads_own_heap_go_back_to_the_system():
    assert released(A_PEAK_IN_A_THREAD) > 20
