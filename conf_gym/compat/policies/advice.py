"""What to tell a user whose policy cannot be called. A line is offered only if it was tried."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from conf_gym import checks
from conf_gym.compat import trees
from conf_gym.compat.policies.actor import Actor, Batching, is_callable, is_module
from conf_gym.compat.trees import Sample

ALLOWED_POLICIES = "an object with SB3's predict, or a function of a batch of observations"
# What CleanRL's agents, and those modelled on them, call the method that acts.
_ACTING_METHODS = (
    *("get_action_and_value", "get_action", "select_action", "sample_action", "choose_action"),
    *("act", "action", "compute_actions", "compute_action"),
)
_LATE = 10**9  # a timestep after any of skrl's random ones
WIDEST_TRIED = 64


_RECURRENT = (
    "It returns a hidden state beside the actions, which a function would drop. Pass an object "
    "whose predict(observations, state=None) calls it, and returns (actions, state)."
)


class Part(NamedTuple):
    """Part of a line of code: its text, with `{}` for the part before, and what it does."""

    text: str
    apply: Callable[..., Any]


_SAME = Part("{}", lambda value: value)
_FIRST = Part("{}[0]", lambda answer: answer[0] if isinstance(answer, tuple | list) else None)


def refusal(policy: Any, space: Any, samples: list[Sample]) -> Exception:
    """For a policy that has no `predict`, and cannot be called."""
    if is_module(policy):
        problem = f"policy: {type(policy).__name__} is a torch module with no forward."
    else:
        problem = str(checks.refusal("policy", policy, ALLOWED_POLICIES))
    advice = _working_line(policy, space, samples)
    if not advice and (methods := [name for name in _ACTING_METHODS if hasattr(policy, name)]):
        advice = (
            f"Pass a function that calls its {methods[0]} on a batch of observations, and returns "
            "the actions alone. If it has a recurrent state, give it SB3's predict."
        )
    return checks.InputError(f"{problem} {advice or ''}".strip())


def explained(
    errors: list[Exception], is_single: bool, policy: Any, space: Any, samples: list[Sample]
) -> Exception:
    """Of the errors from a batch and from one observation, the more telling, with its cause."""
    ours = [error for error in errors if isinstance(error, checks.InputError)]
    error = ours[0] if ours else errors[is_single]
    seen = trees.mapped(np.shape, samples[0].observation)
    advice = _working_line(policy, space, samples) or _other_width(policy, space, samples[0])
    error.add_note(
        "The policy could answer neither a batch of this env's observations nor one of them. "
        + (advice or f"Try it on env.reset()[0], which has shape {seen}.")
    )
    return error


def _answers(policy: Any, space: Any, samples: list[Sample]) -> bool:
    for batching in Batching:
        with suppress(Exception):
            Actor(policy, space, batching).question(samples)()
            return True
    return False


def _working_line(policy: Any, space: Any, samples: list[Sample]) -> str | None:
    for call, output, given in product(_calls(policy), _outputs(), _inputs()):
        parts = given, call, output
        if _answers(_composed(parts), space, samples):
            if output is _FIRST and _takes_state_back(given, call, samples):
                return _RECURRENT
            line = "o"
            for part in parts:
                line = part.text.replace("{}", line)
            return f"{_cause(policy, *parts)} Pass this in its place: lambda o: {line}"
    return None


def _composed(parts: tuple[Part, Part, Part]) -> Callable[[Any], Any]:
    given, call, output = (part.apply for part in parts)
    return lambda observations: output(call(given(observations)))


def _cause(policy: Any, given: Part, call: Part, output: Part) -> str:
    is_own_method = not call.text.startswith(("policy(", "policy.predict("))
    if is_own_method and not (is_callable(policy) and "{'" in call.text):
        return "It acts through a method of its own, and may sample its actions there."
    causes = {
        "needs its observations in another form": given is not _SAME or "{'" in call.text,
        "returns more than the actions": output is not _SAME or "out_keys" in call.text,
    }
    found = " and ".join(cause for cause, holds in causes.items() if holds)
    check = " Check that the actions come first." * (output is _FIRST)
    return f"It {found or 'has to be called as a plain function'}.{check}"


def _inputs() -> Iterator[Part]:
    yield _SAME
    if torch := sys.modules.get("torch"):
        yield Part("torch.as_tensor({})", torch.as_tensor)
    yield Part("{}.astype(float)", lambda seen: seen.astype(float))
    yield Part("{}.reshape(1, 1, -1)", lambda seen: seen.reshape(1, 1, -1))


def _outputs() -> Iterator[Part]:
    yield _SAME
    # The mean of a distribution goes before a sample from it, as `deterministic` does elsewhere.
    yield Part("{}[1]['mean_actions']", lambda answer: {**answer[1]}["mean_actions"])
    yield _FIRST
    yield Part("{}.mode", lambda distribution: distribution.mode)


def _takes_state_back(given: Part, call: Part, samples: list[Sample]) -> bool:
    for seen in (samples[0].observation, trees.stacked([samples[0].observation])):
        with suppress(Exception):
            _, state = call.apply(given.apply(seen))
            call.apply(given.apply(seen), state)
            return True
    return False


def _calls(policy: Any) -> Iterator[Part]:
    if inspect.isclass(policy):
        return
    libraries = {kind.__module__.partition(".")[0] for kind in type(policy).__mro__}
    if "onnxruntime" in libraries:
        name = policy.get_inputs()[0].name
        yield Part(f"policy.run(None, {{{name!r}: {{}}}})", lambda o: policy.run(None, {name: o}))
    elif "skrl" in libraries and hasattr(policy, "compute"):
        yield Part("policy.act({'observations': {}})", lambda o: policy.act({"observations": o}))
    elif "skrl" in libraries:
        text = "policy.act({}, None, timestep=10**9, timesteps=10**9)"
        yield Part(text, lambda o: policy.act(o, None, timestep=_LATE, timesteps=_LATE))
    elif "tensordict" in libraries:
        text = "policy({})[policy.out_keys.index('action')]"
        yield Part(text, lambda o: policy(o)[policy.out_keys.index("action")])
    elif hasattr(policy, "predict"):
        yield Part("policy.predict({})", policy.predict)
    else:
        # An agent's `forward` may return the parameters of a distribution, so it comes last.
        methods = (name for name in _ACTING_METHODS if hasattr(policy, name))
        yield from (Part(f"policy.{name}({{}})", getattr(policy, name)) for name in methods)
        yield from [Part("policy({})", policy)] if is_callable(policy) else []


def _other_width(policy: Any, space: Any, sample: Sample) -> str | None:
    """Only this is evidence of missing wrappers."""
    size = np.size(sample.observation) if isinstance(sample.observation, np.ndarray) else 0
    for width in range(1, max(WIDEST_TRIED, 8 * size) + 1) if size else ():
        if width != size and _answers(policy, space, [Sample(np.zeros(width, np.float32))] * 3):
            return (
                f"It takes observations of {width} numbers, and this env's have {size}. Pass the "
                "market that it was trained on, with any wrappers that it was trained behind."
            )
    return None
