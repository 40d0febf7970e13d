"""A storefront's round as a line of text or as a picture."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from conf_gym.core.drawing import BAD, FAINT, GOOD, INK, font

MOST_LISTED = 10
WIDTH, MARGIN, HEADER = 640, 16, 112


@dataclass(frozen=True)
class Frame:
    """The last round's outcome, and what the next customer may be shown."""

    round: int
    ratings: np.ndarray  # a row for each product, newest first
    segment: int
    product: int
    served_segment: int
    sold: bool
    reward: float
    revenue: float

    @property
    def outcome(self) -> str:
        if not self.round:
            return "nothing shown yet"
        sale = f"sold at {self.reward:.3f}" if self.sold else "no sale"
        return f"product {self.product} to segment {self.served_segment}, {sale}"


def as_text(frame: Frame) -> str:
    """A line that lists the first few products, and always the one that was shown."""
    listed = [*range(min(len(frame.ratings), MOST_LISTED))]
    if frame.product >= MOST_LISTED:
        listed[-1] = frame.product
    reviews = " ".join(
        f"{product}[{''.join('-+'[rating] for rating in frame.ratings[product])}]"
        for product in listed
    )
    left_out = len(frame.ratings) - len(listed)
    more = f", {left_out} more products" if left_out else ""
    return (
        f"round {frame.round} | {frame.outcome} | revenue {frame.revenue:.3f} | "
        f"next segment {frame.segment} | reviews now {reviews} (newest first{more})"
    )


def as_image(frame: Frame) -> np.ndarray:
    """A picture of every product, with a box around the one shown. It grows with the products."""
    products, attention = frame.ratings.shape
    side = 14 if products <= 200 else 6  # of a review's square, in pixels
    if products * attention <= 100:
        side = 26
    label_width = 30 if side > 6 else 0
    cell_width, cell_height = label_width + attention * side + 10, side + 8
    columns = (WIDTH - 2 * MARGIN) // cell_width
    height = HEADER + -(-products // columns) * cell_height + MARGIN
    # Video encoders want sides that are multiples of 16.
    image = Image.new("RGB", (WIDTH, height + -height % 16), "white")
    draw = ImageDraw.Draw(image)
    draw.text((MARGIN, 14), f"Round {frame.round}: {frame.outcome}", INK, font(20))
    mean = f" ({frame.revenue / frame.round:.3f} a round)" if frame.round else ""
    draw.text((MARGIN, 46), f"Revenue so far {frame.revenue:.3f}{mean}", INK, font(17))
    caption = f"Next customer: segment {frame.segment}. Reviews by product, newest first:"
    draw.text((MARGIN, 80), caption, FAINT, font(16))
    for product, ratings in enumerate(frame.ratings):
        row, column = divmod(product, columns)
        left, top = MARGIN + column * cell_width, HEADER + row * cell_height
        if label_width:
            draw.text((left + label_width - 5, top + side / 2), str(product), INK, font(13), "rm")
        _draw_reviews(draw, ratings, left + label_width, top, side)
        if product == frame.product:
            box = left - 3, top - 3, left + cell_width - 8, top + side + 2
            draw.rectangle(box, outline=INK, width=2)
    return np.array(image)


def _draw_reviews(
    draw: ImageDraw.ImageDraw, ratings: np.ndarray, left: int, top: int, side: int
) -> None:
    for age, rating in enumerate(ratings):
        start, colour = left + age * side, tuple((GOOD if rating else BAD).tolist())
        draw.rectangle((start, top, start + side - 2, top + side - 1), colour)
        if side > 6:  # for readers who cannot tell the colours apart
            middle = start + side / 2 - 1, top + side / 2 - 1
            draw.text(middle, "-+"[rating], "white", font(side), "mm")
