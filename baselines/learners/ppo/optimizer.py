"""Torch's Adam, without the import of its compiler that any `torch.optim.Optimizer` sets off.

That import takes a tenth of a whole default run. The arithmetic is torch's own, so results are
the same to the bit.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch.optim.adam import adam

BETAS = 0.9, 0.999


class LightAdam:
    """As much of `torch.optim.Adam(fused=True)` as SB3's training and saving use.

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
        """In the form that `torch.optim.Adam` loads."""
        places = {weights: place for place, weights in enumerate(self._weights)}
        return {
            "state": {places[weights]: state for weights, state in self._state.items()},
            "param_groups": [
                group | {"params": [places[each] for each in group["params"]]}
                for group in self.param_groups
            ],
        }
