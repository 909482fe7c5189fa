"""Names that tell the reader what an array holds. NumPy's own stubs lose the dtype too often to check it."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]
