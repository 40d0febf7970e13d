"""A round as a line of text or as a picture."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from conf_gym.core.drawing import BAD, FAINT, GOOD, INK, font

MOST_SHOWN = 10


@dataclass(frozen=True)
class Frame:
    """The last round's outcome, and the display that the next customer will see."""

    round: int
    ratings: np.ndarray
    scale: tuple[float, float]
    seen: int
    binary: bool
    window: int | str | None
    price: float
    sold: bool
    revenue: float

    @property
    def labels(self) -> list[str]:
        shown = self.ratings[:MOST_SHOWN]
        if self.binary:
            return ["+" if rating == self.scale[1] else "-" for rating in shown]
        return [f"{round(rating, 2):.3g}" for rating in shown]

    @property
    def caption(self) -> str:
        hidden = len(self.ratings) - MOST_SHOWN
        window = "" if self.window is None else f", window {self.window}"
        more = f", {hidden} more" if hidden > 0 else ""
        seen = f", the agent sees {self.seen}" if self.seen < len(self.ratings) else ""
        return f"newest first{window}{more}{seen}"

    @property
    def outcome(self) -> str:
        if not self.round:
            return "no price yet"
        return f"price {self.price:.3f}, {'sold' if self.sold else 'no sale'}"


def as_text(frame: Frame) -> str:
    return (
        f"round {frame.round} | {frame.outcome} | revenue {frame.revenue:.3f} | "
        f"reviews now [{' '.join(frame.labels)}] ({frame.caption})"
    )


def as_image(frame: Frame) -> np.ndarray:
    image = Image.new("RGB", (512, 208), "white")
    draw = ImageDraw.Draw(image)
    draw.text((16, 14), f"Round {frame.round}: {frame.outcome}", INK, font(22))
    mean = f" ({frame.revenue / frame.round:.3f} a round)" if frame.round else ""
    draw.text((16, 50), f"Revenue so far {frame.revenue:.3f}{mean}", INK, font(18))
    draw.text((16, 112), f"Reviews now ({frame.caption})", FAINT, font(16))
    for place, label in enumerate(frame.labels):
        share = np.interp(frame.ratings[place], frame.scale, (0, 1))
        colour = tuple(int(channel) for channel in BAD + share * (GOOD - BAD))
        left = 16 + 48 * place
        if place >= frame.seen:
            colour = tuple((channel + 255) // 2 for channel in colour)
        draw.rounded_rectangle((left, 142, left + 43, 186), 6, colour)
        draw.text((left + 22, 164), label, "white", font(30 if frame.binary else 15), "mm")
    return np.array(image)
