"""What our own learners are handed, and the plumbing that they share.

They get an `EnvView` to choose settings by, and a `Training` to play in. Neither holds the env's
id, its market or its options, so they know no more than the benchmark's rules allow anyone.
"""

import io
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.learners.interface import (
    AnyMarket,
    Learner,
    OnProgress,
    TrainingRequest,
    TrainingResult,
)
from conf_gym import checks
from conf_gym.kinds import KINDS

CHECKPOINTS = 12
# The reward that progress shows is a mean over about this many rounds, and no fewer steps.
RECENT_ROUNDS, RECENT_STEPS = 500, 16


@dataclass(frozen=True)
class EnvView:
    """What a learner may know of an env before it plays.

    Attributes:
        columns: The places in an observation of each part that `split_observation` names.
        translations: The env's methods that the learner asked for, by name.
    """

    observation_space: Any
    action_space: Any
    columns: Mapping[str, np.ndarray]
    window_count: int
    translations: Mapping[str, Callable[[Any], Any]]

    @classmethod
    def of(cls, env: Any, translations: tuple[str, ...] = ()) -> "EnvView":
        env = env.unwrapped
        columns = env.split_observation(np.arange(env.observation_space.shape[0]))
        methods = {name: getattr(env, name) for name in translations}
        return cls(env.observation_space, env.action_space, columns, env.window_count, methods)

    @property
    def price_levels(self) -> int:
        """How many prices there are to choose from, or 0 if they are continuous."""
        space = self.action_space
        return int(getattr(space, "nvec", [getattr(space, "n", 0)])[0])


class BareEnv(gym.Env[np.ndarray, Any]):
    """An env's spaces, `reset` and `step`. Unlike a wrapper, it has no way through to the rest."""

    def __init__(self, view: EnvView, reset: Callable[..., Any], step: Callable[..., Any]) -> None:
        self.observation_space, self.action_space = view.observation_space, view.action_space
        vars(self).update(reset=reset, step=step)


class BareVectorEnv(NamedTuple):
    """A vector env's spaces, `reset` and `step`, and nothing else. It never resets by itself."""

    num_envs: int
    single_observation_space: Any
    single_action_space: Any
    max_episode_steps: int | None
    reset: Callable[..., Any]
    step: Callable[..., Any]


class RunningMean:
    """The plain mean of the first `span` numbers, and from then on an exponential one."""

    def __init__(self, span: int, zeros: int = 0) -> None:
        """The mean starts as if so many `zeros` had been added."""
        self._span, self._count, self.value = span, zeros, 0.0

    def add(self, number: float) -> None:
        self._count = min(self._count + 1, self._span)
        self.value += (number - self.value) / self._count


class Checkpoints:
    """Agents for a learning curve, evenly spaced on a logarithmic axis of steps."""

    def __init__(
        self, steps: int, first_share: float, count: int = CHECKPOINTS, multiple_of: int = 1
    ) -> None:
        """The first of `count` is due after a share of the `steps`, and the last at their end."""
        shares = np.geomspace(first_share, 1, count)[:-1]
        due = np.floor(shares * (steps // multiple_of) + 1e-6) * multiple_of  # against rounding
        self._due, self._steps = [each for each in due.tolist() if each], steps
        self.kept: list[tuple[int, Any]] = []

    def offer(self, steps: int, agent_now: Callable[[], Any]) -> None:
        """Keep the agent after these steps, if one has come due."""
        if self._due and self._due[0] <= steps < self._steps:
            self._due = [later for later in self._due if later > steps]
            self.kept.append((steps, agent_now()))

    def finish(self, steps: int, agent_now: Callable[[], Any]) -> Any:
        """The final agent, which holds them all as its `checkpoints`."""
        agent = agent_now()
        agent.checkpoints = [*(it for it in self.kept if it[0] < steps), (steps, agent_now())]
        return agent


class Run:
    """One run of a learner, which counts the rounds that are played and reports its progress.

    Attributes:
        steps: The rounds played so far, on all its envs.
        model: Where a learner leaves its Stable-Baselines3 model, for the run folder.
    """

    def __init__(self, seed: int, log_folder: Path | None, on_progress: OnProgress) -> None:
        self.seed, self.log_folder = seed, log_folder
        self._on_progress, self._reward = on_progress, RunningMean(RECENT_ROUNDS)
        self._started: float | None = None
        self.steps = 0
        self.model: Any = None

    def goes_on(self) -> bool:
        """Report progress. Once this is false, the learner returns what it has."""
        return self._on_progress(self.steps, self.recent_reward)

    @property
    def recent_reward(self) -> float:
        return float(self._reward.value)

    @property
    def seconds(self) -> float:
        """The time since the learner asked for its first env, which leaves out its imports."""
        return time.perf_counter() - self._started if self._started else 0.0

    def _start(self, span: int) -> None:
        """Start the clock, and a mean of the rewards over the last `span` counts."""
        if self._started is None:
            self._started, self._reward = time.perf_counter(), RunningMean(span)

    def _count(self, rounds: int, total_reward: float) -> None:
        self.steps += rounds
        self._reward.add(total_reward / rounds)

    def _counted(self, step: Any, count: int, total: Callable[[Any], Any]) -> Callable[..., Any]:
        """A `step` of `count` envs that is counted. `total` adds up its rewards."""
        self._start(max(RECENT_ROUNDS // count, RECENT_STEPS))

        def counted_step(action: Any) -> Any:
            outcome = step(action)
            self._count(count, total(outcome[1]))
            return outcome

        return counted_step


class Training(Run):
    """A run in a market with one seller. It makes the envs on which the learner plays."""

    def __init__(
        self,
        env_id: str,
        options: Mapping[str, Any],
        seed: int,
        translations: tuple[str, ...] = (),
        log_folder: Path | None = None,
        on_progress: OnProgress = lambda steps, reward: True,
    ) -> None:
        super().__init__(seed, log_folder, on_progress)
        self._make = lambda maker, **how: maker(env_id, **{**how, **options})
        env = self._make(gym.make)
        self.view = EnvView.of(env, translations)
        self.episode_rounds: int | None = env.spec.max_episode_steps

    def make_env(self, max_episode_steps: int | None = None) -> BareEnv:
        env = self._make(gym.make, max_episode_steps=max_episode_steps)
        return BareEnv(self.view, env.reset, self._counted(env.step, 1, float))

    def make_envs(self, count: int) -> BareVectorEnv:
        envs = self._make(gym.make_vec, num_envs=count, autoreset_mode=AutoresetMode.DISABLED)
        step = self._counted(envs.step, count, np.add.reduce)
        spaces = envs.single_observation_space, envs.single_action_space
        return BareVectorEnv(count, *spaces, self.episode_rounds, envs.reset, step)


class RecipeLearner(Learner):
    """A learner of ours. It writes `recipe` and `fit`, which serve `learn` and `train` alike.

    A recipe is a frozen dataclass of settings, with its default budget as `steps`. Its
    `fitted(view, budget)` gives the recipe that is both followed and recorded.

    Attributes:
        translations: The methods of the env that its view holds.
    """

    translations: ClassVar[tuple[str, ...]] = ()

    def __init__(self, **changes: Any) -> None:
        """`changes` replace fields of its recipe, as `--with` and ablations do."""
        self._changes = changes

    @abstractmethod
    def recipe(self, view: Any) -> Any:
        """The learner's settings for such an env, before they are fitted to a budget."""

    @abstractmethod
    def fit(self, training: Any, recipe: Any) -> Any:
        """Play as the fitted recipe says, and return the agent."""

    def changed(self, recipe: Any, changes: dict[str, Any]) -> Any:
        return replace(recipe, **changes)

    def as_settings(self, recipe: Any) -> dict[str, Any]:
        return asdict(recipe)

    def settings(self, market: AnyMarket) -> dict[str, Any]:
        return self.as_settings(self._recipe(self._view_of(market)))

    def settings_used(self, market: AnyMarket, budget: int) -> dict[str, Any]:
        view = self._view_of(market)
        return self.as_settings(self._recipe(view).fitted(view, budget))

    def default_steps(self, market: AnyMarket) -> int:
        return self._recipe(self._view_of(market)).steps

    def learn(self, env_id: str, seed: int, budget: int) -> Any:
        return self._fit(self._training(env_id, seed), budget)[0]

    def learn_online(self, env_id: str, seed: int, budget: int) -> Any:
        """Rounds that the recipe leaves over are played by the final agent, in a new episode."""
        training = self._training(env_id, seed)
        agent, _ = self._fit(training, budget)
        if training.steps < budget:
            _play_on(training, agent, budget)
        return agent

    def train(self, request: TrainingRequest) -> TrainingResult:
        training = self._training_for(request)
        agent, recipe = self._fit(training, request.budget)
        seconds, files = training.seconds, {}
        if training.model:
            training.model.save(archive := io.BytesIO())
            files["sb3_model.zip"] = archive.getvalue()
        return TrainingResult(agent, training.steps, self.as_settings(recipe), files, seconds)

    def _recipe(self, view: EnvView) -> Any:
        return self.changed(self.recipe(view), self._changes)

    def _training(self, env_id: str, seed: int) -> Any:
        env = gym.make(env_id).unwrapped
        for name, kind in KINDS.items():
            if (reason := self.unsuited_kind(name)) and isinstance(env, resolve_name(kind.env)):
                raise checks.InputError(f"{self.title} {reason}.")
        return Training(env_id, {}, checks.seed("seed", seed), self.translations)

    def _training_for(self, request: TrainingRequest) -> Any:
        return Training(
            request.env_id,
            request.market.options,
            request.seed,
            self.translations,
            request.log_folder,
            request.on_progress,
        )

    def _view_of(self, market: AnyMarket) -> EnvView:
        return EnvView.of(resolve_name(KINDS[market.kind].env)(**market.options))

    def _fit(self, training: Any, budget: int) -> tuple[Any, Any]:
        budget = checks.integer("--steps", budget, self.fewest_steps, 2**63)
        recipe = self._recipe(training.view).fitted(training.view, budget)
        agent = self.fit(training, recipe)
        training.goes_on()  # so that progress shows the last steps too
        return agent, recipe


def _play_on(training: Training, agent: Any, budget: int) -> None:
    """Play the budget out in one endless episode, since an online run may start only a few."""
    env, state = training.make_env(max_episode_steps=-1), None
    # Learners spread the seed alone, so these are customers that none of them has met.
    seed = np.random.SeedSequence([training.seed, training.steps, 1]).generate_state(1)[0]
    observation, _ = env.reset(seed=int(seed))
    while training.steps < budget:
        action, state = agent.predict(observation, state)
        observation = env.step(action)[0]
