"""Where RL Zoo keeps the files of a run.

`logs/ppo/NAME_1/` holds the last model as `NAME.zip`, and perhaps `best_model.zip` and
checkpoints. `NAME/` inside it holds `args.yml`, `config.yml` and perhaps `vecnormalize.pkl`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from conf_gym.checks import InputError

ARGUMENTS, CONFIG = "args.yml", "config.yml"


@dataclass(frozen=True)
class ZooFolder:
    settings: Path  # the inner folder

    @classmethod
    def at(cls, folder: Path) -> Self | None:
        """`None` unless this is a run's folder, whole or damaged."""
        inner = {file.parent for name in (ARGUMENTS, CONFIG) for file in folder.glob(f"*/{name}")}
        found = sorted(filter(_holds_settings, inner))
        if len(found) > 1:
            raise InputError(
                f"{folder} holds the settings of several RL Zoo runs: "
                f"{', '.join(each.name for each in found)}. Give each run a folder of its own."
            )
        return cls(found[0]) if found else None

    @classmethod
    def around(cls, model: Path) -> Self | None:
        """The run that holds this zip, or the zip that it links to."""
        return cls.at(model.parent) or cls.at(model.resolve().parent)

    @property
    def normalizer(self) -> Path:
        return self.settings / "vecnormalize.pkl"

    @property
    def last_model(self) -> Path:
        return self.settings.with_name(f"{self.settings.name}.zip")

    def require_last_model(self) -> Path:
        if self.last_model.is_file():
            return self.last_model
        others = sorted(self.settings.parent.glob("*.zip"))
        way_out = f"Name another of its models, such as {others[0]}." if others else "Train again."
        raise InputError(f"This RL Zoo run has no final model, {self.last_model}. {way_out}")


def _holds_settings(inner: Path) -> bool:
    """Many programs keep a config.yml, so it takes the Zoo's arguments, or the Zoo's names."""
    arguments = inner / ARGUMENTS
    return (
        (arguments.is_file() and b"gym_packages" in arguments.read_bytes())
        or inner.absolute().parent.name.startswith(f"{inner.name}_")
        or ZooFolder(inner).last_model.is_file()
    )
