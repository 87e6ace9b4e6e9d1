"""The types of the arrays that plots take, named here so that plots depend on no stage of the analysis."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
