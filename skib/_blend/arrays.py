"""The kinds of array that the members pass around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skib._utils.information import Floats, Indices

# Bins, which is how trees read a table.
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]
# A table of floats, which is sparse if X was, or if most of it is zero.
Numbers: TypeAlias = Floats | sparse.csr_array
# Some of the rows of an array.
Rows: TypeAlias = slice | Indices
