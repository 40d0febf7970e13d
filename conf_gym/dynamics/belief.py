"""The customer reads the display and forms an estimate."""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from conf_gym.dynamics.compiler import kernel
from conf_gym.dynamics.rules import LOOKUP, POSTERIOR_MEAN, WEIGHTED, Rules
from conf_gym.dynamics.state import State


def _link_beta_quantile() -> Any:
    """SciPy's `betaincinv`, linked by name: code that held its address could not be cached."""
    name = next(
        name
        for name, capsule in cython_special.__pyx_capi__.items()
        if name.endswith("betaincinv") and '"double (double, double, double' in repr(capsule)
    )
    address = get_cython_function_address(cython_special.__name__, name)
    llvmlite.binding.add_symbol("conf_gym_beta_quantile", address)
    signature = types.float64(types.float64, types.float64, types.float64, types.intc)
    return types.ExternalFunction("conf_gym_beta_quantile", signature)


_beta_quantile = _link_beta_quantile()


@kernel
def number_displays(state: State, strides: np.ndarray) -> None:
    """Set `state.key` to each display's number. Without strides, every display is number 0."""
    key = state.key
    for market in range(len(key)):
        key[market] = 0
    for place in range(len(strides)):
        codes, stride = state.shown[place], np.uint32(strides[place])
        for market in range(len(key)):
            key[market] += stride * codes[market]


@kernel
def form_estimates(rules: Rules, state: State) -> None:
    if rules.belief == LOOKUP:
        number_displays(state, rules.strides)
        for market in range(len(state.key)):
            state.estimate[market] = rules.estimates[state.key[market]]
    elif rules.belief == WEIGHTED:
        _weigh_ratings(rules, state)
    else:
        _summarise_posterior(rules, state)


@kernel
def _weigh_ratings(rules: Rules, state: State) -> None:
    estimate = state.estimate
    for market in range(len(estimate)):
        estimate[market] = 0
    for place in range(rules.attention):
        weight = rules.weights[place]
        for market in range(len(estimate)):
            rating = rules.scale[state.shown[place, market]]
            if rules.self_selection:
                rating += state.shown_buyers[place, market]
            estimate[market] += weight * rating


@kernel
def _summarise_posterior(rules: Rules, state: State) -> None:
    worst, span = rules.scale[0], rules.scale[-1] - rules.scale[0]
    for market in range(len(state.estimate)):
        read = 0.0
        for place in range(rules.attention):
            read += rules.shares[state.shown[place, market]]
        positives = state.positives[market]
        negatives = state.size[market] - positives
        a = rules.prior[0] + rules.history_weight * positives + read
        b = rules.prior[1] + rules.history_weight * negatives + (rules.attention - read)
        if rules.belief == POSTERIOR_MEAN:
            share = a / (a + b)
        else:
            share = _beta_quantile(a, b, rules.quantile, np.intc(0))
        state.estimate[market] = worst + span * share
