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
        self.generators: list[Variable] = []
        self.keys: list[Variable] = []
        self._first_randomness: list[Any] = []
        self.rewind()

    @property
    def randomness(self) -> list[Variable]:
        return [*self.generators, *self.keys]

    def track_generators(self, ask: Callable[[], Any]) -> None:
        """Take charge of the generators, unless `ask` draws from none. Then they are left alone."""
        own, shared = self.snapshot.generators, generators.global_generators()
        used = generators.drawn_from([*own, *shared], ask)
        # A draw from one generator often decides whether another is drawn from.
        uses_shared = any(each in shared for each in used)
        self.generators = generators.idle([*own, *shared * uses_shared], 0) if used else []
        self.rewind()
        self._first_randomness = generators.read(self.randomness)

    def track_keys(self, keys: list[Variable]) -> None:
        self.rewind()
        self.keys += keys
        self._first_randomness += generators.read(keys)

    def rewind(self) -> None:
        """Undo whatever the policy has learned or noted, as far as that can be seen."""
        with generators.kept(self.keys):
            self.snapshot.restore()
        set_evaluation_mode(self._policy)

    @contextmanager
    def same_randomness(self) -> Iterator[None]:
        """In each such block the policy draws the same numbers, and none of them is used up."""
        with generators.kept(self.randomness):
            generators.write(self.randomness, self._first_randomness)
            yield

    def release(self, remembers: bool) -> None:
        """Leave the policy as it was found, but for its generators and for a mere log."""
        self.snapshot.restore(external=remembers or bool(self.keys))
