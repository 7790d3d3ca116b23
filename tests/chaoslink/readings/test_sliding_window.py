import numpy as np
import pytest

from chaoslink.readings.clocks.sliding_window import SlidingWindow


@pytest.mark.parametrize("size", [1, 20, 500])
def test_it_holds_what_a_list_would(size):
    window, plain, random = SlidingWindow(size, np.int64), [], np.random.default_rng(size)
    for step, choice in enumerate(random.random(3000)):
        if choice < 0.8:
            window.append(step)
            plain.append(step)
        elif choice < 0.98:
            index = random.integers(len(plain) + 1)
            window.insert(index, step)
            plain.insert(index, step)
        else:
            entries = random.integers(1000, size=random.integers(1000))
            window.extend(entries)
            plain.extend(entries)
            assert window.entries.tolist() == plain
            window.trim()
        del plain[:-size]
        assert window.entries.tolist() == plain


def test_it_takes_no_more_memory_after_its_first_entries():
    window = SlidingWindow(2048, (np.float64, 4))
    window.extend(np.zeros((40, 4)))
    buffer = window.entries.base
    for step in range(10_000):
        window.append([step] * 4)
    assert window.entries.base is buffer
    assert window.entries[:, 0].tolist() == list(range(10_000 - 2048, 10_000))
