"""The `decision` group: how scores become symbols."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class DecisionSettings:
    """conf/decision/default.yaml explains each key."""

    adapt: bool = False
    rest: bool = False
    language: Any = None
    language_model: Any = None
    earlier_texts: Any = None
