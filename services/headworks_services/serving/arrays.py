"""Names for the array types that the services pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
# A row per candidate: bytes when every gene is a small whole number, otherwise doubles.
Genes = NDArray[Any]
