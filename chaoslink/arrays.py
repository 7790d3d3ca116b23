"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Codes = NDArray[np.uint8]
Vector = tuple[float, ...]
"""A state or its parameters in a kernel: the compiler keeps a tuple in registers."""

NOT_GIVEN: Any = None
"""The default of a dataclass's array that `__post_init__` makes, to the length of the others."""
