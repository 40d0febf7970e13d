"""Step 2: make any policy ready to play, and put it back as it was afterwards."""

from abc import ABC
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from conf_gym import checks
from conf_gym.compat import trees
from conf_gym.compat.choose_wrappers import unapplied_wrappers
from conf_gym.compat.envs.setup import EnvSetup, first_samples, varied_observations
from conf_gym.compat.policies import actor, advice, sb3
from conf_gym.compat.policies.actor import Actor, Batching
from conf_gym.compat.policies.examination import Examiner, Traits
from conf_gym.compat.policies.sampling import DistributionOf, StochasticPolicy, stated_distribution
from conf_gym.compat.policies.state import PolicyState, keys_used_so_far
from conf_gym.compat.snapshot import unsaved_note
from conf_gym.compat.trees import Sample
from conf_gym.core.description import Description
from conf_gym.core.limits import NoExactResult
from conf_gym.kinds import scored_market
from conf_gym.scoring.player import RolloutSpec

_OUR_PACKAGES = "conf_gym.", "baselines."


# For a policy that takes only batches, of another size than its env's.
SPARE_STREAMS = 7


class AdaptedPolicy:
    """One with no `examiner` is *trusted*: only our own code lies between it and the market."""

    def __init__(
        self,
        policy: Any,
        setup: EnvSetup,
        examiner: Examiner | None = None,
        traits: Traits | None = None,
        distribution_of: DistributionOf | None = None,
    ) -> None:
        self.setup, self.market, self.traits = setup, setup.market, traits or Traits()
        make_actor = examiner.actor if examiner else partial(Actor, policy, setup.space("action"))
        self.actor, self.distribution_of = make_actor(self.traits.batching), distribution_of
        self.unstated_exploration: str | None = None
        self.is_trusted, self._examiner = examiner is None, examiner
        self.own_table = self.market.own_table(policy) if self.is_trusted else None

    @property
    def takes_any_size(self) -> bool:
        """Whether each answer is the same in a batch of any size, and after any other calls."""
        return not (self.traits.remembers or self.traits.mixes_rows)

    @property
    def plays_bare(self) -> bool:
        """Whether bare markets can stand in for the env."""
        return self.setup.is_plain and self.takes_any_size

    @property
    def is_fast(self) -> bool:
        """Whether it can play many bare markets in one call."""
        return self.plays_bare and self.traits.batching is Batching.BATCH

    @property
    def reads_env(self) -> bool:
        """Whether it may, since it holds the env."""
        return self._examiner is not None and self._examiner.state.snapshot.reaches_skipped

    def rewind(self) -> None:
        """Start anew from the memory that it was handed over with, if that can be put back."""
        if self._examiner and self.traits.can_rewind:
            self._examiner.state.rewind()
        self.actor.begin()

    def begin_runs(self) -> None:
        """The checks so far must not count as rounds that it has played."""
        if self._examiner and self.traits.can_rewind:
            self._examiner.state.rewind_keys()

    def same_randomness(self) -> AbstractContextManager[None]:
        return self._examiner.state.same_randomness() if self._examiner else nullcontext()

    def answers_as_at_first(self) -> bool:
        return self._examiner is None or self._examiner.repeats_first_answers()

    def reexamine(self, has_shown_memory: bool = False) -> bool:
        """Some memories show only after long play. Returns whether `traits` had to change."""
        before = self.traits
        if self._examiner is None or not before.can_rewind:
            return False
        if before.remembers or has_shown_memory or not self.answers_as_at_first():
            self.traits = replace(before, remembers=True, shares_draws=before.draws)
            if keys := keys_used_so_far(self._examiner.state):
                self._examiner.state.track_keys(keys)
                self.traits = replace(self.traits, draws=True, shares_draws=True)
            self.rewind()
            if not self.answers_as_at_first():
                self.give_up_rewinding()
        self.rewind()
        return self.traits != before

    def finds_generators(self, ask: Callable[[], Any]) -> bool:
        """Whether `ask` draws from one that it had not been seen to use."""
        found = self._examiner is not None and self._examiner.state.track_generators(ask)
        if found:
            self.traits = replace(self.traits, draws=True, shares_draws=True)
        return found

    def require_own_streams(self) -> None:
        traits, size = self.traits, self.setup.size
        if traits.remembers and traits.batching is not Batching.BATCH and size > 1:
            raise checks.InputError(
                "policy: it takes one observation at a time and remembers earlier ones, so it "
                f"would mix up this env's {size} markets. Pass a single env."
            )

    def give_up_rewinding(self) -> None:
        self.traits = replace(self.traits, remembers=True, can_rewind=False, shares_draws=True)

    def notes(self) -> list[str]:
        """On whatever of its state is not as a user would take it to be."""
        if self._examiner is None:
            return []
        state, notes = self._examiner.state, []
        if not self.traits.can_rewind:
            notes.append(
                "The policy's answers could not be repeated, so it has a memory or a random "
                "generator that scoring cannot put back. The checks that found this moved it on. "
                "It was then played as in your own loop, one run after another, and was "
                "left changed."
            )
        elif state.keys:
            names = ", ".join(key.name for key in state.keys[:5])
            notes.append(f"The policy's random state ({names}) carried on from run to run.")
            notes += ["Its other state was put back before each run."] * self.traits.remembers
        elif self.traits.remembers:
            notes.append("Each run began from the state that the policy was handed over in.")
        return notes + unsaved_note("the policy's", state.snapshot.unsaved)


@contextmanager
def adapt_policy(setup: EnvSetup, policy: Any, deterministic: bool) -> Iterator[AdaptedPolicy]:
    """The result's `setup` has a note on anything that the policy seems to lack."""
    policy = actor.unbound(policy)
    _require_fit(policy, setup)
    if _is_unmodified(policy) and not setup.effects:
        yield AdaptedPolicy(policy, setup)
        return

    with ExitStack() as cleanup:
        state = PolicyState(policy, setup.stack.layers if setup.stack else ())
        adapted = None
        cleanup.callback(lambda: state.release(adapted is None or adapted.traits.remembers))
        if state.snapshot.reaches_skipped:
            # It may read the env, which must then be running whenever it is asked.
            cleanup.enter_context(setup.env_runner()).start(RolloutSpec(0))
        space, samples = setup.space("action"), _samples(setup)
        if not actor.is_callable(policy):
            raise advice.refusal(policy, space, samples)
        examiner = Examiner(policy, space, state, samples, setup.size, deterministic)
        traits = examiner.examine(is_single=not setup.stack or setup.stack.is_single)
        for note in _notes(policy, setup, examiner, traits):
            setup = setup.noting(note)
        distribution_of = stated_distribution(policy, space, deterministic)
        if isinstance(policy, StochasticPolicy) and distribution_of:
            with suppress(NoExactResult):  # any other error is told now, however it is scored
                distribution_of(
                    trees.stacked([each.observation for each in samples]), len(samples), None
                )
        exploration = None if deterministic else sb3.unstated_exploration(policy)
        if _samples_by_gsde(examiner):
            exploration = sb3.SAMPLES_BY_GSDE
        if not (deterministic or traits.draws or exploration):
            setup = setup.noting(
                "With deterministic=False, the policy still drew no random numbers."
            )
        adapted = AdaptedPolicy(policy, setup, examiner, traits, distribution_of)
        adapted.unstated_exploration = exploration
        yield adapted


def _samples(setup: EnvSetup) -> list[Sample]:
    # A batch as long as one of the axes could pass for something else.
    shapes = (setup.space(name).shape or () for name in ("action", "observation"))
    count = min({7, 11, 13, 17, 19, 23}.difference(*shapes))
    with nullcontext(setup.bare_runner(count)) if setup.is_plain else setup.env_runner() as runner:
        return first_samples(runner, varied_observations(setup.market, count))


def _notes(policy: Any, setup: EnvSetup, examiner: Examiner, traits: Traits) -> Iterator[str]:
    if _built_for(policy) and setup.effects:
        yield (
            f"{type(policy).__name__} expects the market's own observations and actions: "
            "if this env's wrappers change them, pass env.unwrapped."
        )
    models = examiner.state.snapshot.holding("get_vec_normalize_env")
    yield from unapplied_wrappers(setup, policy, models)
    takes_masks = actor.takes(policy, "action_masks")
    if takes_masks != bool(setup.stack and setup.stack.mask_source()):
        yield (
            "The policy takes action masks, but this env offers none."
            if takes_masks
            else "This env offers action masks, but the policy was not given them. To get them, "
            "it needs a predict with an action_masks argument."
        )
    if traits.may_mean_batches:
        yield (
            "The policy answers a batch otherwise than each observation alone, and was taken for "
            "a rule for one observation. If your loop gives it the whole batch, pass "
            f"lambda o: policy(o.reshape({setup.size}, *o.shape[1:]))."
        )
    returns_state, state_outlasts_episodes = examiner.returns_state(traits)
    if returns_state and not actor.takes(policy, "state"):
        yield (
            "Its predict returns a second value, which was not handed back. If that is a hidden "
            "state, give predict an argument named state."
        )
    elif state_outlasts_episodes and actor.takes(policy, "episode_start"):
        yield (
            "The state that predict returns outlasts episode_start, but each run began with "
            "state=None. If it holds a random key, keep that on the policy instead."
        )


def _samples_by_gsde(examiner: Examiner) -> bool:
    """SB3's state-dependent exploration draws a noise matrix, then acts by it deterministically."""
    distributions = examiner.state.snapshot.holding("sample_weights")

    def negate_noise() -> None:
        for each, name in product(distributions, ("exploration_mat", "exploration_matrices")):
            if (noise := getattr(each, name, None)) is not None:
                setattr(each, name, -noise)

    return bool(distributions) and examiner.depends_on(negate_noise)


def _is_unmodified(policy: Any) -> bool:
    """One of our classes, with no method replaced on it or on the object."""
    if not getattr(type(policy), "acts_row_by_row", False):
        return False
    kinds = [kind for kind in type(policy).__mro__ if kind not in (ABC, object)]
    methods = {name: each for kind in kinds for name, each in vars(kind).items() if callable(each)}
    homes = {getattr(each, "__module__", "") for each in (*kinds, *methods.values())}
    is_ours = all(home.startswith(_OUR_PACKAGES) for home in homes)
    return is_ours and not methods.keys() & vars(policy).keys()


def _built_for(policy: Any) -> Any:
    """The market that a reference policy or a solver's was built for, or else `None`."""
    is_ours = any(kind.__module__.startswith(_OUR_PACKAGES) for kind in type(policy).__mro__)
    market = getattr(policy, "market", None) if is_ours else None
    return market if isinstance(market, Description) else None


def _require_fit(policy: Any, setup: EnvSetup) -> None:
    if own_market := _built_for(policy):
        theirs, ours = scored_market(own_market).action_meaning, setup.market.action_meaning
        if theirs != ours:
            raise checks.InputError(
                f"policy: it was built for {theirs}, but this env has {ours}. "
                "Give both markets the same."
            )
    for name in ("observation", "action") if hasattr(policy, "predict") else ():
        own, raw = (getattr(each, f"{name}_space", None) for each in (policy, setup.market))
        # A wrapper that changes a space may not say so exactly, as ClipAction does not.
        is_normalised = name == "observation" and setup.outer_normaliser
        if own is not None and own != raw and setup.space(name) == raw and not is_normalised:
            allowed = (
                f"this env's, {raw}; pass the env with the wrappers it was trained on, and a "
                "normaliser's statistics"
            )
            raise checks.refusal(f"the policy's {name}_space", own, allowed)
