"""What each run of `stacnn train` knows of the command that it belongs to."""

import json
import sys
from dataclasses import asdict, dataclass, field
from typing import Any, Self, cast

from omegaconf import OmegaConf

from stacnn.cli.quoting import quote

FAILURE = "failure.txt"
LOG = "log.txt"
_VARIABLE = "STACNN_JOB"
_NOT_REPEATED = ("out=", "resume=", "overwrite=")


@dataclass(frozen=True)
class Job:
    """What a job has to know of the command. It travels in Hydra's config, to any launcher."""

    program: list[str]  # how the command was started
    flags: list[str]  # such as --config-dir
    words: list[str]  # all its arguments, as they were typed
    varied: list[str] = field(default_factory=list)  # the keys that differ between jobs
    searching: bool = False
    threads: int | None = None  # set where jobs run side by side
    ranges: list[str] = field(default_factory=list)  # of a search inside each fold

    def as_override(self) -> str:
        """Return the word that puts it into the config."""
        text = json.dumps(asdict(self)).replace("$", r"\u0024")  # which starts an interpolation
        return f"+hydra.job.env_set.{_VARIABLE}={quote(text)}"

    @classmethod
    def from_config(cls, runtime: Any) -> Self:
        """Return the job that this `HydraConfig` holds, or a plain one if it holds none."""
        if text := runtime.job.env_set.get(_VARIABLE):
            return cls(**json.loads(text))
        return cls(sys.argv[:1], [], sys.argv[1:])


def typed_overrides(runtime: Any) -> list[str]:
    """Return the overrides in Hydra's config, with any interpolation left as it was typed."""
    return cast(list[str], OmegaConf.to_container(runtime.overrides.task, resolve=False))


def repeated(words: list[str]) -> list[str]:
    """Keep the words that say what is run, as opposed to where."""
    return [word for word in words if not word.startswith(_NOT_REPEATED)]
