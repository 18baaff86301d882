"""Names for the array types that run through the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # not np.floating: NumPy's stubs call a weighted bincount whole numbers
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]
