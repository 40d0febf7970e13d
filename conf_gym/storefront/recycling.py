"""New arrays in the memory of those that nobody holds any more.

The system clears every page of a large new array, which takes longer than the rest of a step.
"""

from collections import deque
from typing import Any

import numpy as np

# Below this, the allocator reuses memory by itself.
LEAST_BYTES = 2**22


class ArrayRecycler:
    """Makes uninitialised float32 arrays of one shape. No two that are alive share memory."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape, self._is_small = shape, 4 * shape[0] * shape[1] < LEAST_BYTES
        self._spare: deque[np.ndarray] = deque(maxlen=1)

    def empty(self) -> np.ndarray:
        if self._is_small:
            return np.empty(self._shape, np.float32)
        memory = self._spare.pop() if self._spare else np.empty(self._shape, np.float32)
        return np.asarray(_Loan(memory, self._spare))


class _Loan:
    """The base of an array, and so of all its views. It goes only when the last of them does."""

    def __init__(self, memory: np.ndarray, spare: deque[np.ndarray]) -> None:
        self.__array_interface__: dict[str, Any] = memory.__array_interface__
        self._memory, self._spare = memory, spare

    def __del__(self) -> None:
        self._spare.append(self._memory)
