"""The colours and the font of every kind's rendered frames."""

from functools import cache
from typing import Any

import numpy as np
from PIL import ImageFont

BAD, GOOD = np.array([200, 70, 50]), np.array([30, 130, 110])
INK, FAINT = (30, 30, 30), (110, 110, 110)


@cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)
