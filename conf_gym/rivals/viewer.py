"""A game's round as a line of text or as a picture."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from conf_gym.core.drawing import BAD, FAINT, GOOD, INK, font

# Video encoders want sides that are multiples of 16.
WIDTH, HEADER, ROW, MARGIN = 720, 80, 32, 16
REVIEWS_LEFT, REVIEW_SIDE = 440, 26


class Frame(NamedTuple):
    """The last round's outcome, and the reviews that the next customer reads. All go by seller."""

    round: int
    prices: np.ndarray
    chosen: int  # or the number of sellers, for nobody
    profits: np.ndarray  # since the episode began
    ratings: np.ndarray  # newest first

    @property
    def outcome(self) -> str:
        if not self.round:
            return "no prices yet"
        return f"seller {self.chosen} sold" if self.chosen < len(self.prices) else "no sale"

    def of_seller(self, seller: int) -> str:
        price = f"price {self.prices[seller]:.3f}, " if self.round else ""
        return f"seller {seller}: {price}profit {self.profits[seller]:.3f}"


def as_text(frame: Frame) -> str:
    parts = [f"round {frame.round}", frame.outcome]
    for seller, ratings in enumerate(frame.ratings):
        signs = " ".join("-+"[rating] for rating in ratings)
        parts.append(frame.of_seller(seller) + (f", reviews now [{signs}]" if signs else ""))
    return " | ".join(parts)


def as_image(frame: Frame) -> np.ndarray:
    """A row for each seller, with a box around the one that sold."""
    image = Image.new("RGB", (WIDTH, HEADER + ROW * len(frame.ratings) + MARGIN), "white")
    draw = ImageDraw.Draw(image)
    draw.text((MARGIN, 14), f"Round {frame.round}: {frame.outcome}", INK, font(20))
    if frame.ratings.size:
        draw.text((REVIEWS_LEFT, 54), "Reviews now, newest first", FAINT, font(16))
    for seller, ratings in enumerate(frame.ratings):
        top = HEADER + ROW * seller
        draw.text((MARGIN, top + ROW / 2), frame.of_seller(seller), INK, font(17), "lm")
        for age, rating in enumerate(ratings):
            left, colour = REVIEWS_LEFT + age * REVIEW_SIDE, (GOOD if rating else BAD).tolist()
            draw.rectangle((left, top + 4, left + REVIEW_SIDE - 3, top + ROW - 5), tuple(colour))
            draw.text((left + 12, top + ROW / 2 - 1), "-+"[rating], "white", font(24), "mm")
        if seller == frame.chosen:
            draw.rectangle((MARGIN - 8, top, WIDTH - 8, top + ROW - 1), outline=INK, width=2)
    return np.array(image)
