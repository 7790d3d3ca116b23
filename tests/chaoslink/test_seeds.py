import hashlib

import numpy as np
import pytest

from chaoslink.seeds import generator


@pytest.mark.parametrize("seed", [0, 1, 2**32 - 1, 2**32, 2**63 - 1, 10**30, np.int64(7)])
def test_a_stream_is_numpys_for_the_seed_and_the_roles_digest(seed):
    number = int.from_bytes(hashlib.sha256(b"('link-1', 'loss')").digest()[:16], "little")
    expected = np.random.default_rng([seed, number]).random(4)
    np.testing.assert_array_equal(generator(seed, "link-1", "loss").random(4), expected)
