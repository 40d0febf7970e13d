"""The suites. Like a scenario's id, a suite's name stands for one experiment, for good."""

from conf_gym.market import Market

CLASSIC_BUDGETS = {
    "ReviewPricing": 3_000_000,
    "WeakPrior": 3_000_000,
    "NarrowTastes": 3_000_000,
    "ThreeReviews": 3_000_000,
    "TenReviews": 3_000_000,
    "LongTail": 3_000_000,
    "Pessimists": 3_000_000,
    "FiveStars": 3_000_000,
    "RandomOrder": 3_000_000,
    "RecentWindow": 3_000_000,
    "ChooseWindow": 10_000_000,
    "SwitchingQuality": 3_000_000,
    "RisingQuality": 10_000_000,
    "ColdStart": 15_000_000,
    "SelfSelection": 10_000_000,
}


def budget_by_kind(market: Market) -> int:
    """For a market outside the suite: what the classic scenarios of its kind get."""
    if market.history_weight and not market.window_choices:
        return 15_000_000
    return 10_000_000 if market.window_choices or market.drift else 3_000_000
