"""A policy's state in two parts: its memory, which is rewound, and its randomness, which is not."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from conf_gym.scoring.adapters import generators
from conf_gym.scoring.adapters.generators import Variable
from conf_gym.scoring.adapters.policies.calls import set_evaluation_mode
from conf_gym.scoring.adapters.snapshot import Snapshot


class PolicyState:
    """Saved as the policy is handed over. `env_layers` move as they are played, so are left out.

    *Keys* are random state in plain values, such as JAX's, which a snapshot takes for memory.
    """

    def __init__(self, policy: Any, env_layers: Sequence[Any] = ()) -> None:
        roots = {"policy": policy}
        for name in ("action_space", "single_action_space") if env_layers else ():
            roots[f"env.{name}"] = getattr(env_layers[0], name, None)  # it may sample from these
        self._policy, self.snapshot = policy, Snapshot(roots, skip=env_layers)
        self._shared = generators.global_generators()
        self.generators: list[Variable] = []
        self.keys: list[Variable] = []
        self.randomness: list[Variable] = []  # both, in the order in which they were found
        self._first_randomness: list[Any] = []
        self.rewind()

    def track_generators(self, ask: Callable[[], Any]) -> bool:
        """Take charge of the generators if `ask` draws from a new one, and say whether it does."""
        own, shared = (
            [each for each in found if each not in self.generators]
            for found in (self.snapshot.generators, self._shared)
        )
        used = generators.drawn_from([*own, *shared], ask)
        # A draw from one generator often decides whether another is drawn from.
        uses_shared = any(each in shared for each in used)
        new = generators.idle([*own, *shared * uses_shared], 0) if used else []
        self._track(new)
        self.generators += new
        return bool(new)

    def track_keys(self, keys: list[Variable]) -> None:
        self._track(keys)
        self.keys += keys

    def _track(self, variables: list[Variable]) -> None:
        self.rewind()
        self.randomness += variables
        self._first_randomness += generators.read(variables)

    def rewind(self) -> None:
        """Undo whatever the policy has learned or noted, as far as that can be seen."""
        with generators.kept(self.keys):
            self.snapshot.restore()
        set_evaluation_mode(self._policy)

    def rewind_keys(self) -> None:
        """To where they were handed over, since a counted seed may also drive a schedule."""
        for variable, first in zip(self.randomness, self._first_randomness, strict=True):
            if variable in self.keys:
                variable.set(first)

    @contextmanager
    def same_randomness(self) -> Iterator[None]:
        """In each such block the policy draws the same numbers, and none of them is used up."""
        with generators.kept(self.randomness):
            generators.write(self.randomness, self._first_randomness)
            yield

    def release(self, remembers: bool) -> None:
        """Leave the policy as it was found, but for its generators and for a mere log."""
        self.snapshot.restore(external=remembers or bool(self.keys))
