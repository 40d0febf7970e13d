"""A policy's saved state, in two parts: its memory, and its randomness.

Scoring asks a policy many questions that the user's loop never would, so whatever the policy
remembers of them is *rewound*: put back as it was handed over. Its randomness is not, or every run
would draw the same numbers. To compare two answers, though, it can be made to repeat its draws.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from conf_gym.compat import generators
from conf_gym.compat.generators import Variable
from conf_gym.compat.policies.actor import Question, set_evaluation_mode
from conf_gym.compat.snapshot import Snapshot


@dataclass(frozen=True)
class PolicyState:
    """A snapshot of a policy, and the variables that are known to be its randomness."""

    policy: Any
    snapshot: Snapshot
    global_generators: tuple[Variable, ...]
    generators: tuple[Variable, ...] = ()  # those that it may draw from
    keys: tuple[Variable, ...] = ()  # random state in plain values, such as JAX's keys
    first_generator_states: tuple[Any, ...] = ()
    first_keys: tuple[Any, ...] = ()

    @property
    def draws(self) -> bool:
        return bool(self.generators or self.keys)

    def with_generators_of(self, work: Callable[[], Any]) -> "PolicyState":
        """Run `work`, which calls the policy, and add the generators if it draws from a new one."""
        own = [each for each in self.snapshot.generators if each not in self.generators]
        shared = [each for each in self.global_generators if each not in self.generators]
        used = generators.drawn_from([*own, *shared], work)
        # All are added, since a draw from one often decides whether another is drawn from.
        suspects = [*own, *shared] if any(each in shared for each in used) else own
        new = generators.idle(suspects, 0) if used else []
        self.rewind()
        states = (*self.first_generator_states, *generators.read(new))
        return replace(self, generators=(*self.generators, *new), first_generator_states=states)

    def with_keys(self, keys: Sequence[Variable]) -> "PolicyState":
        self.rewind()
        first_keys = (*self.first_keys, *generators.read(keys))
        return replace(self, keys=(*self.keys, *keys), first_keys=first_keys)

    def rewind(self) -> None:
        """Undo whatever the policy has learned or noted, as far as the snapshot can see it."""
        with generators.kept(self.keys):
            self.snapshot.restore()
        set_evaluation_mode(self.policy)

    def rewind_keys(self) -> None:
        """Put the keys back too, since a counted seed may also drive a schedule."""
        generators.write(self.keys, self.first_keys)

    @contextmanager
    def same_randomness(self) -> Iterator[None]:
        """In each such block the policy draws the same numbers, and none of them is used up."""
        with generators.kept((*self.generators, *self.keys)):
            generators.write(self.generators, self.first_generator_states)
            self.rewind_keys()
            yield

    def attempt(self, question: Question) -> Any:
        """Ask with the same randomness as always. Returns `None` if the policy raises an error."""
        with self.same_randomness(), suppress(Exception):
            return question()
        return None


def saved_state(policy: Any, env_layers: Sequence[Any] = ()) -> PolicyState:
    """Save a policy as it is handed over. The env's layers are left out, since play moves them."""
    roots = {"policy": policy}
    for name in ("action_space", "single_action_space") if env_layers else ():
        roots[f"env.{name}"] = getattr(env_layers[0], name, None)  # it may sample from these
    snapshot = Snapshot(roots, skip=env_layers)
    set_evaluation_mode(policy)
    return PolicyState(policy, snapshot, tuple(generators.global_generators()))
