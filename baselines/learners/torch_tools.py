"""What the learners that use torch share: its set-up, an optimizer, and networks as agents."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.logger import Logger, configure
from torch.optim.adam import adam

from baselines.learners.agents import Lstm, NetworkAgent

BETAS = 0.9, 0.999

Weights = dict[str, torch.Tensor]


@contextmanager
def lean_torch() -> Iterator[None]:
    """Run torch in float32 on one thread of the CPU, whatever defaults the user has set.

    That is fastest for such small networks, and frees a seed's result from the number of cores.
    """
    threads, validating = torch.get_num_threads(), _validates_distributions()
    dtype, is_on_cpu = torch.get_default_dtype(), torch.get_default_device().type == "cpu"
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        # A device's context slows every call, so it is entered only where it is needed.
        with nullcontext() if is_on_cpu else torch.device("cpu"):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        torch.distributions.Distribution.set_default_validate_args(validating)


def _validates_distributions() -> bool:
    """Whether distributions check their arguments. Torch has a setter for this, but no getter."""
    try:
        torch.distributions.Normal(torch.zeros((), device="cpu"), -1.0)
    except ValueError:
        return True
    return False


@contextmanager
def logging_to(folder: Path | None) -> Iterator[Logger]:
    """A logger for TensorBoard, or a silent one. SB3's default would leave a folder behind."""
    with closing(configure(str(folder), ["tensorboard"]) if folder else Logger(None, [])) as logger:
        yield logger


def sb3_seed(seed: int) -> int:
    """A scrambled seed. Seed 0 would otherwise train on the customers of a simulated score."""
    return int(np.random.SeedSequence(seed).generate_state(1)[0])


class LightAdam:
    """As much of `torch.optim.Adam(fused=True)` as SB3's training and saving use.

    Any `torch.optim.Optimizer` imports torch's compiler, which takes a tenth of a whole default
    run. The arithmetic here is torch's own, so results are the same to the bit.

    `params` is either weights, or groups of them as `{"params": weights}`.
    """

    def __init__(
        self, params: Iterable[Any], lr: float = 1e-3, eps: float = 1e-8, fused: bool = True
    ) -> None:
        given = list(params)
        groups = given if isinstance(given[0], dict) else [{"params": given}]
        settings = {"lr": lr, "betas": BETAS, "eps": eps, "weight_decay": 0, "fused": fused}
        self.param_groups: list[dict[str, Any]] = [settings | group for group in groups]
        self.before_step: Callable[[], None] = lambda: None
        self._weights = [each for group in self.param_groups for each in group["params"]]
        self._state: dict[torch.Tensor, dict[str, torch.Tensor]] = {}

    def zero_grad(self) -> None:
        for weights in self._weights:
            weights.grad = None

    @torch.no_grad()
    def step(self) -> None:
        self.before_step()
        for group in self.param_groups:
            moving = [each for each in group["params"] if each.grad is not None]
            states = [self._state_of(each) for each in moving]
            adam(
                moving,
                [each.grad for each in moving],
                [state["exp_avg"] for state in states],
                [state["exp_avg_sq"] for state in states],
                [],
                [state["step"] for state in states],
                fused=group["fused"],
                amsgrad=False,
                beta1=BETAS[0],
                beta2=BETAS[1],
                lr=group["lr"],
                weight_decay=0,
                eps=group["eps"],
                maximize=False,
            )

    def _state_of(self, weights: torch.Tensor) -> dict[str, torch.Tensor]:
        if weights not in self._state:
            self._state[weights] = {
                "step": torch.zeros((), dtype=torch.float32),
                "exp_avg": torch.zeros_like(weights),
                "exp_avg_sq": torch.zeros_like(weights),
            }
        return self._state[weights]

    def state_dict(self) -> dict[str, Any]:
        """The state in the form that `torch.optim.Adam` loads."""
        places = {weights: place for place, weights in enumerate(self._weights)}
        return {
            "state": {places[weights]: state for weights, state in self._state.items()},
            "param_groups": [
                group | {"params": [places[each] for each in group["params"]]}
                for group in self.param_groups
            ],
        }


def as_agent(weights: Weights, action_space: spaces.Space[Any]) -> NetworkAgent:
    """The actor of an on-policy model that has tanh between its layers, as SB3's do by default."""
    arrays = {name: each.numpy().copy() for name, each in weights.items()}
    actor = [
        each
        for name, each in arrays.items()
        if name.startswith(("mlp_extractor.policy_net", "action_net"))
    ]
    memory = None
    if "lstm_actor.weight_ih_l0" in arrays:
        memory = Lstm(
            arrays["lstm_actor.weight_ih_l0"],
            arrays["lstm_actor.weight_hh_l0"],
            arrays["lstm_actor.bias_ih_l0"] + arrays["lstm_actor.bias_hh_l0"],
        )
    choices: Any = getattr(action_space, "nvec", [])
    if isinstance(action_space, spaces.Discrete):
        choices = [action_space.n]
    return NetworkAgent(list(zip(actor[::2], actor[1::2], strict=True)), choices, memory)
