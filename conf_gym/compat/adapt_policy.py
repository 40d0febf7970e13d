"""Step 2: make any policy ready to play, and put it back as it was afterwards.

The policy's state is saved, and it is examined on a few observations, to learn how it must be
called and whether it has a memory or draws random numbers. That decides which shortcuts the later
steps may take. Our own unmodified policies are known to allow them all, and are not examined.
"""

from abc import ABC
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

from conf_gym import checks
from conf_gym.compat import advice, trees
from conf_gym.compat.choose_wrappers import unapplied_wrappers
from conf_gym.compat.cost import CallBudget
from conf_gym.compat.envs.setup import EnvSetup, first_samples, varied_observations
from conf_gym.compat.policies import actor, sampling, sb3
from conf_gym.compat.policies.actor import Actor, Batching
from conf_gym.compat.policies.examination import Examination, Examiner, Traits
from conf_gym.compat.policies.state import saved_state
from conf_gym.compat.snapshot import unsaved_note
from conf_gym.compat.trees import Sample
from conf_gym.core.description import Description
from conf_gym.core.limits import NoExactResult
from conf_gym.kinds import scored_market
from conf_gym.scoring.player import RolloutSpec

_OUR_PACKAGES = "conf_gym.", "baselines."

# The size of a batch, for a policy that takes only batches and not those of its env's size.
SPARE_STREAMS = 7


@dataclass(frozen=True)
class AdaptedPolicy:
    """A policy that can be played behind the wrappers of `setup`, and what is known of it."""

    setup: EnvSetup
    actor: Actor
    budget: CallBudget
    examination: Examination | None = None
    own_table: Any = None  # of one of our own policies that knows its table
    distribution_of: sampling.DistributionOf | None = None  # if it states the one it samples from
    unstated_exploration: str | None = None  # why its sampled actions have no exact score

    @property
    def is_trusted(self) -> bool:
        """Whether only our own code lies between it and the market, so that it needs no checks."""
        return self.examination is None

    @property
    def traits(self) -> Traits:
        return self.examination.traits if self.examination else Traits()

    @property
    def takes_any_size(self) -> bool:
        """Whether each answer is the same in a batch of any size, and after any other calls."""
        return not (self.traits.remembers or self.traits.mixes_rows)

    @property
    def plays_bare_markets(self) -> bool:
        """Whether markets of our own, with no env around them, can stand in for the user's env."""
        return self.setup.is_plain and self.takes_any_size

    @property
    def plays_in_bulk(self) -> bool:
        """Whether one call can act for any number of bare markets, which is by far the quickest."""
        return self.plays_bare_markets and self.traits.batching is Batching.BATCH

    @property
    def reads_env(self) -> bool:
        """Whether the policy holds a reference to the env, and so may read it as it acts."""
        return self.examination is not None and self.examination.state.snapshot.reaches_skipped

    def rewind(self) -> None:
        """Start anew from the memory that it was handed over with, if that can be put back."""
        if self.examination and self.traits.can_rewind:
            self.examination.state.rewind()
        self.actor.begin()

    def begin_runs(self) -> None:
        """Put back any counted seed, so that the checks do not count as rounds that it played."""
        if self.examination and self.traits.can_rewind:
            self.examination.state.rewind_keys()

    def release(self) -> None:
        """Leave the policy as it was found, but for its generators and for a mere log of calls."""
        if self.examination:
            state = self.examination.state
            state.snapshot.restore(external=self.traits.remembers or bool(state.keys))

    def require_own_streams(self) -> None:
        traits, size = self.traits, self.setup.size
        if traits.remembers and traits.batching is not Batching.BATCH and size > 1:
            raise advice.refusal(
                "policy: it takes one observation at a time and remembers earlier ones, so it "
                f"would mix up this env's {size} markets. Pass a single env."
            )

    def notes(self) -> list[str]:
        """Say how its memory and its randomness were handled, for a score's note."""
        if self.examination is None:
            return []
        state, notes = self.examination.state, [*filter(None, [self.unstated_exploration])]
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
            if self.traits.remembers:
                notes.append("Its other state was put back before each run.")
        elif self.traits.remembers:
            notes.append("Each run began from the state that the policy was handed over in.")
        return notes + unsaved_note("the policy's", state.snapshot.unsaved)


@contextmanager
def adapt_policy(
    setup: EnvSetup, policy: Any, deterministic: bool, budget: CallBudget | None = None
) -> Iterator[AdaptedPolicy]:
    """Examine the policy. The result's `setup` has a note on anything that it seems to lack."""
    policy, budget = actor.unbound(policy), budget or CallBudget()
    _require_fit(policy, setup)
    if _is_our_own(policy) and not setup.effects:
        # Its calls are cheap, so it has no limit, and only a size that the user chose takes long.
        budget = CallBudget(progress=budget.progress if budget.size else None)
        own_actor = Actor(policy, setup.space("action"), Batching.BATCH, True, budget)
        yield AdaptedPolicy(setup, own_actor, budget, own_table=setup.market.own_table(policy))
        return

    state = saved_state(policy, setup.stack.layers if setup.stack else ())
    with ExitStack() as cleanup:
        try:
            if state.snapshot.reaches_skipped:
                # It may read the env, which must then be running whenever it is asked.
                cleanup.enter_context(setup.env_runner()).start(RolloutSpec(0))
            space, samples = setup.space("action"), _samples(setup)
            examiner = Examiner(state, space, samples, setup.size, budget, deterministic)
            adapted = _examined(setup, examiner)
        except BaseException:
            state.snapshot.restore()
            raise
        cleanup.callback(adapted.release)
        yield adapted


def _examined(setup: EnvSetup, examiner: Examiner) -> AdaptedPolicy:
    policy, space, samples = examiner.state.policy, examiner.action_space, examiner.samples
    if not actor.is_callable(policy):
        lacks = "no forward" if actor.is_module(policy) else "no predict, and cannot be called"
        problem = f"policy: got {type(policy).__name__}, which has {lacks}."
        if isinstance(policy, type):
            problem = f"policy: got the class {policy.__name__}, and not an instance of it."
        raise advice.refusal(f"{problem} {advice.plain_contract(samples[0].observation, space)}")
    found = examiner.examine(is_single=not setup.stack or setup.stack.is_single)
    for note in _notes(policy, setup, examiner, found):
        setup = setup.noting(note)

    distribution_of = sampling.stated_distribution(policy, space, examiner.deterministic)
    if isinstance(policy, sampling.StochasticPolicy) and distribution_of:
        with suppress(NoExactResult):  # any other error is told now, however it is scored
            examiner.budget.spend(len(samples))
            distribution_of(trees.stacked([it.observation for it in samples]), len(samples), None)
    exploration = None if examiner.deterministic else sb3.unstated_exploration(policy)
    if _holds_gsde_noise(found):
        exploration = sb3.SAMPLES_BY_GSDE
    if not (examiner.deterministic or found.traits.draws or exploration):
        setup = setup.noting("With deterministic=False, the policy still drew no random numbers.")
    return AdaptedPolicy(
        setup,
        examiner.actor(found.traits.batching),
        examiner.budget,
        found,
        distribution_of=distribution_of,
        unstated_exploration=exploration,
    )


def _samples(setup: EnvSetup) -> list[Sample]:
    # A batch as long as one of the axes could pass for something else.
    shapes = (setup.space(name).shape or () for name in ("action", "observation"))
    count = min({7, 11, 13, 17, 19, 23}.difference(*shapes))
    with nullcontext(setup.bare_runner(count)) if setup.is_plain else setup.env_runner() as runner:
        return first_samples(runner, varied_observations(setup.market, count))


def _notes(policy: Any, setup: EnvSetup, examiner: Examiner, found: Examination) -> Iterator[str]:
    """Yield a warning for each way in which the user's own loop may call the policy otherwise."""
    if _built_for(policy) and setup.effects:
        yield (
            f"{type(policy).__name__} expects the market's own observations and actions: "
            "if this env's wrappers change them, pass env.unwrapped."
        )
    models = found.state.snapshot.holding("get_vec_normalize_env")
    yield from unapplied_wrappers(setup, policy, models)
    takes_masks = actor.takes(policy, "action_masks")
    if takes_masks != bool(setup.stack and setup.stack.mask_source()):
        yield (
            "The policy takes action masks, but this env offers none."
            if takes_masks
            else "This env offers action masks, but the policy was not given them. To get them, "
            "it needs a predict with an action_masks argument."
        )
    if found.traits.may_mean_batches:
        yield (
            "The policy answers a batch otherwise than each observation alone, and was taken for "
            "a rule for one observation. If your loop gives it the whole batch, pass "
            f"lambda o: policy(o.reshape({setup.size}, *o.shape[1:]))."
        )
    returns_state, state_outlasts_episodes = examiner.returns_state(found)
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


def _holds_gsde_noise(found: Examination) -> bool:
    """Tell whether the answers go by the noise matrix of SB3's state-dependent exploration."""
    distributions = found.state.snapshot.holding("sample_weights")

    def negate_noise() -> None:
        for each, name in product(distributions, ("exploration_mat", "exploration_matrices")):
            if (noise := getattr(each, name, None)) is not None:
                setattr(each, name, -noise)

    return bool(distributions) and found.depends_on(negate_noise)


def _is_our_own(policy: Any) -> bool:
    """Tell whether this is one of our classes, with no method replaced on it or on the object."""
    if not getattr(type(policy), "acts_row_by_row", False):
        return False
    kinds = [kind for kind in type(policy).__mro__ if kind not in (ABC, object)]
    methods = {name: each for kind in kinds for name, each in vars(kind).items() if callable(each)}
    homes = {getattr(each, "__module__", "") for each in (*kinds, *methods.values())}
    is_ours = all(home.startswith(_OUR_PACKAGES) for home in homes)
    return is_ours and not methods.keys() & vars(policy).keys()


def _built_for(policy: Any) -> Any:
    """Give the market that a reference policy or a solver's was built for, or else `None`."""
    is_ours = any(kind.__module__.startswith(_OUR_PACKAGES) for kind in type(policy).__mro__)
    market = getattr(policy, "market", None) if is_ours else None
    return market if isinstance(market, Description) else None


def _require_fit(policy: Any, setup: EnvSetup) -> None:
    """Refuse a policy that says itself that it was made for other actions or observations."""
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
            raise advice.refusal(str(checks.refusal(f"the policy's {name}_space", own, allowed)))
