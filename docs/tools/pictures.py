"""Saving the manual's pictures."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

FIGURES = Path(__file__).parents[1] / "figures"


def save_small(figure: Figure, path: Path) -> None:
    """A chart needs few colours, and a palette makes its file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=140)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )
