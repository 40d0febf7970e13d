"""Step 2: make any policy ready to play, and put it back as it was afterwards."""

from abc import ABC
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import product
from typing import Any

from conf_gym import checks
from conf_gym.scoring import markets
from conf_gym.scoring.adapters.policies import advice, calls
from conf_gym.scoring.adapters.policies.actor import Sample
from conf_gym.scoring.adapters.policies.examination import Examiner, Traits
from conf_gym.scoring.adapters.policies.state import PolicyState
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import RolloutSpec
from conf_gym.scoring.rollouts.rollout import first_samples, varied_observations
from conf_gym.scoring.rollouts.setup import EnvSetup
from conf_gym.scoring.steps.choose_wrappers import unapplied_wrappers

_OUR_PACKAGES = "conf_gym.", "baselines."


@contextmanager
def adapt_policy(setup: EnvSetup, policy: Any) -> Iterator[AdaptedPolicy]:
    """The result's `setup` has a note on anything that the policy seems to lack."""
    policy = calls.unbound(policy)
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
        if not calls.is_callable(policy):
            raise advice.refusal(policy, space, samples)
        examiner = Examiner(policy, space, state, samples, setup.size)
        traits = examiner.examine(is_single=not setup.stack or setup.stack.is_single)
        for note in _notes(policy, setup, examiner, traits):
            setup = setup.noting(note)
        adapted = AdaptedPolicy(policy, setup, examiner, traits)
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
    takes_masks = calls.takes(policy, "action_masks")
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
    if returns_state and not calls.takes(policy, "state"):
        yield (
            "Its predict returns a second value, which was not handed back. If that is a hidden "
            "state, give predict an argument named state."
        )
    elif state_outlasts_episodes and calls.takes(policy, "episode_start"):
        yield (
            "The state that predict returns outlasts episode_start, but each run began with "
            "state=None. If it holds a random key, keep that on the policy instead."
        )
    if _samples_by_gsde(examiner):
        yield (
            "The model samples its actions by gSDE, so the score holds only for the noise that it "
            "last drew. Call model.policy.reset_noise() and score it again to see another."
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
    return market if markets.is_description(market) else None


def _require_fit(policy: Any, setup: EnvSetup) -> None:
    if own_market := _built_for(policy):
        theirs, ours = markets.scored(own_market).action_meaning, setup.market.action_meaning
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
