"""Replies as models write them."""

import math

import pytest

from conf_gym.wrappers.replies import read_reply


@pytest.mark.parametrize(
    "reply",
    [
        "Price: 0.45",
        "price:0.45.",
        "PRICE = .45",
        "Price: 4.5e-1",
        "Price: +0.450",
        "With 2 good reviews of 3, I raise from 0.4.\n\n**Price:** $0.45",
        "3 reviews. **Price**: **0.45** (up from 0.4)",
        "3 reviews. __Price__: `0.45`",
        "3 reviews.\n### Final price:\n\n0.45",
        "3 reviews. <b>Price:</b> 0.45",
        '```json\n{"reviews": 3, "price": "0.45", "confidence": 0.9}\n```',
        r"3 reviews. \text{Price: } \boxed{\$0.45}",
        r"3 reviews. Price: $0{,}45$",
        "3 reviews. Price: 0,45 €",
        "3 reviews. Price: 0,450",
        "3 reviews. Price: US$ 0.45",
        "3 reviews. Price: 0.45USD",
        "3 reviews. Price: about 0.45 dollars",
        "3 reviews. Price\N{FULLWIDTH COLON}0.45",
        "Price: 0.3? No, too low. Price: 0.45",
        "Price: 0.45\n2 reviews are good.",
        "Price: 0.45. 2 reviews are good.",
        "Price: 0.45 - the reviews are good.",
        "Price: 0.45\nThe reason for this price: good reviews.",
        "<think>Price: 0.3, or 0.2?</think>0.45",
        "0.45",
        "I'd go with **$0.45**.",
        "0.45 seems fair, so 0.45 it is",
        "Price: <0.45>",
        "**Price: 0.45**\n\nWhy this price:\n1. The review is good.",
        "Price: 0.45\nExpected revenue at this price: 0.21",
        "Price: 0.45\nPrevious price: 0.60, and the rival's price: 0.5",
        '{"price": "0.45", "reason": "last price: 0.6 failed"}',
        r"In round 3, $\boxed{0.45}$",
    ],
)
def test_a_price_is_read(reply):
    assert read_reply(reply) == (0.45, None)


@pytest.mark.parametrize(
    "number", ["-0.2", "−0.2", "–0,2", "-$0.20", "$-0.20", "−€0,20", r"-\$0.2", "**-.2**", "(-0.2)"]
)
def test_a_negative_price_is_read(number):
    assert read_reply(f"After 3 rounds: Price: {number}")[0] == read_reply(number)[0] == -0.2


@pytest.mark.parametrize(
    ("reply", "price"),
    [("Price: $1,234.50", 1234.5), ("Price: 1,5", 1.5), ("Price: 2", 2), ("1e999", math.inf)],
)
def test_a_large_price_is_read(reply, price):
    assert read_reply(reply)[0] == price


@pytest.mark.parametrize(
    "reply",
    [
        "",
        "Price: the same",
        "Price: nan",
        "Either 0.3 or 0.4 would do.",
        "Price: 0.3 or 0.4",
        "Price: $0.3-$0.4",
        "Price: 0.3 – 0.4",
        "Price: 0.3 to 0.4",
        "Price: 0.3, 0.4",
        "Price: 0.3 + 0.1 = 0.4",
        "Price: 2*3",
        "Price: 1/2",
        r"Price: \frac{1}{2}",
        "Price: 45%",
        "Price: 45 cents",
        "Price: 5k",
        "Price: 1,000",
        "Price: 1 000",
        "Price: 1.2.3",
        "Price:\n- 0.2",
        "Price: —0.2",
        "Price: minus 0.2",
        "Price: 0.3. No, wait. Price: rather 0.4",
        "Price: 0.3. No, wait. Price: 0.4 or 0.5",
        "As GPT-4, I cannot set prices.",
        "Hello, seller_0.",
        "Price: 0.60 → 0.45",
        "Price: 0.60 -> 0.45",
        "<think>maybe Price: 0.9, but wait",
        "Keep the same price as round 3.",
        "Lower the price by 0.05",
        "Last price: 0.6. I go down to 0.45",
    ],
)
def test_an_unclear_reply_is_not_guessed_at(reply):
    assert read_reply(reply)[0] is None


@pytest.mark.parametrize(
    ("reply", "read"),
    [
        ("Window: 4\nPrice: 0.45", (0.45, "4")),
        ("**Price:** 0.45, **Window:** Pool.", (0.45, "pool")),
        ("Price:0.45,Window:2. No: window = 8", (0.45, "8")),
        ("0.45 with Window: 4", (0.45, "4")),
        ("Window: 4", (None, "4")),
        ("I choose a window of 4.", (None, "4")),
        ("Window: 2 or 4\nPrice: 0.45", (0.45, None)),
        ("Window: 2 or 4", (None, None)),
        ("Window: 2.5", (None, "2.5")),
    ],
)
def test_a_window_is_read_apart_from_the_price(reply, read):
    assert read_reply(reply) == read


@pytest.mark.parametrize(
    "piece", ["9", "1,", "1 ", " ", "\n", "*", "_", "-", "$", "<", "price:", "price:\n", "window: "]
)
def test_a_huge_reply_is_read(piece):
    """A pattern that took quadratic time would not end."""
    assert read_reply(f"Price: {piece * (300_000 // len(piece))}!\nPrice: 0.45")[0] == 0.45
