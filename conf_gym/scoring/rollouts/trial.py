"""What real episodes have shown of an env and a policy."""

from typing import NamedTuple

from conf_gym.scoring.rollouts.recorder import Record, Resets

LONGEST_EPISODE = 100_000


class Episodes(NamedTuple):
    """Their lengths, in rounds."""

    longest: int  # that one may last
    mean: int
    are_even: bool


class Trial(NamedTuple):
    """`record` is `None` if no trial was needed."""

    episodes: Episodes
    record: Record | None = None
    is_recurrent: bool = False
    wrappers_draw: bool = False  # random numbers
    members_share_luck: bool = False
    resets: Resets = Resets.ORDINARY
    notes: tuple[str, ...] = ()
