"""Reading a price and a window from a language model's reply.

Where a reply could mean two things, it is not read at all. Every pattern either looks a bounded
way ahead or never backtracks, so the time is linear in the reply's length.
"""

import re

# Markdown's, JSON's and LaTeX's marks become spaces, so that "2*3" cannot turn into 23.
_PLAIN = str.maketrans(
    dict.fromkeys("*`\"'“”{}", " ")
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | {"\N{FULLWIDTH HYPHEN-MINUS}": "-", "\N{EM DASH}": "- ", "\N{FULLWIDTH COLON}": ":"}
    | {"\\": None}
)
_DECORATION = re.compile(r"</?[a-z]{1,9}>|\\(?:boxed|text|textbf|mathbf)\b|\b_++|_++\b|__++")
_CURRENCY = re.compile(r"(?:(?:us)?\$|[€£¥₹]|(?<![a-z])(?:usd|eur|gbp)(?![a-z])) ?")
_NUMBER = re.compile(r"[-+]?(?:\d++|(?<![\w.])(?=\.\d))(?:[.,]\d++)*+(?:e[-+]?\d++)?")
# Such a phrase speaks of another price than the answer, or numbers a round.
_MENTION = re.compile(
    r"\b(?:this|that|last|previous|old|current|average|rival|competitor)(?: s)? price\b"
    r"|\bround \d++(?![.,]\d)"
)
_PRICE = re.compile(r"\bprice ?[:=]\s*+(?=[^\n\d]{0,80}\d)(?:about |around |[~≈(\[] ?)?")
# A dash that stands apart may be a bullet, a pause or a minus, and "by" marks a change.
_DOUBT_BEFORE = re.compile(r"(?:\w|- |minus |negative | by )\Z")
# Another unit, a range, a choice, a sum or a change.
_DOUBT_AFTER = re.compile(
    r"\w| ?(?:[%¢]|(?:cents?|percent|thousand|million)\b)"
    r"| ?(?:[-+/×x^=,~→]|[-=]>|to|or|and|times)? ?[-+]?\.?\d"
)
_WINDOW = re.compile(
    rf"\bwindow(?: ?[:=]| of(?= \d))\s*+"
    rf"(?:(\w++(?:[.,]\d++)?+)(?!{_DOUBT_AFTER.pattern}))?"
)


def read_reply(reply: str) -> tuple[float | None, str | None]:
    """The last `Price: x` or else the only number, and the last `Window: w`. Either may be None."""
    # Reasoning is no answer, even where it was cut off before its closing tag.
    text = reply.lower().rpartition("</think>")[2].partition("<think>")[0]
    text = _DECORATION.sub(" ", text.replace("{,}", ",")).translate(_PLAIN)
    text = re.sub(r"[^\S\n]+", " ", _CURRENCY.sub(_without_currency, text))

    windows = _WINDOW.findall(text)
    window = windows[-1] if windows and windows[-1] else None
    text = _MENTION.sub(";", _WINDOW.sub(";", text))

    labels = [label.end() for label in _PRICE.finditer(text)]
    if labels and (number := _NUMBER.match(text, labels[-1])):
        return _value(number), window
    values = set(map(_value, _NUMBER.finditer(text)))
    return values.pop() if len(values) == 1 else None, window


def _without_currency(sign: re.Match[str]) -> str:
    """A space takes the currency's place, unless that would part a minus from its number."""
    return "" if sign.string.endswith("-", 0, sign.start()) else " "


def _value(number: re.Match[str]) -> float | None:
    text, (start, end) = number.string, number.span()
    if _DOUBT_BEFORE.search(text[max(start - 9, 0) : start]) or _DOUBT_AFTER.match(text, end):
        return None
    digits = number[0]
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):  # a thousand and more, or about one
        return None
    if re.fullmatch(r"[-+]?\d{1,3}(?:,\d{3})++\.\d++", digits):
        digits = digits.replace(",", "")
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        return None
