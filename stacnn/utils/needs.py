"""What must be true of a run for a setting to have an effect.

A field of a spec states its needs in its type, as in ``fine_tune: Annotated[float, Need.INIT]``.
A run then names each key that the user set and whose need it does not meet.
"""

from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any


class Need(Enum):
    """Each value is the reason that a run gives when the need is not met."""

    # Of the data
    RECORDED = "the data is simulated"
    SIMULATION = "the data is not simulated"
    PUBLIC_DATA = "no public data set is read"
    MEG = "there are no MEG channels"
    UNTIMED = "the recordings say when each stimulus came"
    SYMBOLS = "the recordings have no symbols"
    MANY_EPOCHS = "the epochs are few enough for the recipe as it is"
    SUBJECTS = "there is one subject"
    PERSONAL = "it is for several people who are each whitened by their own signal"

    # Of the protocol
    FOLDS = "there is only one fit"
    EOG_CONTROL = "it serves protocol=eog_control"
    NO_TEST_PART = "the data has a test part of its own"
    NO_CALIBRATION_COUNT = "protocol.calibration takes its place"

    # Of the model
    NETWORK = "{model} is fitted in one step"
    CLOSED_FORM = "{model} is trained on batches"
    PREPARATION = "{model} fits nothing before training, and training.teacher is 0"
    WHITENING = "{model} has no whitening, which training.add_whitening=true would give it"
    NO_OWN_WHITENING = "{model} has a whitening of its own"
    WHITEN_ON = "training.whiten is null"

    # Of training
    NO_MAX_STEPS = "trainer.max_steps sets the length"
    NO_MAX_EPOCHS = "trainer.max_epochs sets the length"
    NO_PASSES = "training.passes sets the length"
    COUNTS_STEPS = "each pass ends in a validation"
    VALIDATION = "there is no validation part"
    NO_CALIBRATION_FOLDS = "training.calibration_folds is set"
    VALIDATION_IN_USE = "training.calibration_folds is set, and nothing stops early"
    INIT = "there is no init="
    NO_INIT = "the network is fine-tuned"
    PREPARE_ON = "training.prepare is off"
    DEVICES = "there is one device"
    REPORT = "report=false draws nothing"


class ReadBy:
    """The need of a reading key that only some formats take.

    Formats go by the names of `detection.format_of`; "events" is a table of events beside a file.
    """

    value = "the format of these files has no use for it"

    def __init__(self, *formats: str) -> None:
        self.formats = frozenset(formats)


class Unmet:
    """A need that other settings have already ruled out, with the reason."""

    def __init__(self, reason: str) -> None:
        self.value = reason


AnyNeed = Need | ReadBy | Unmet


def needs_of(part: Any) -> dict[str, tuple[AnyNeed, ...]]:
    """Return the needs of each field of a dataclass, and of the dataclasses inside it."""
    found: dict[str, tuple[AnyNeed, ...]] = {}
    for field in fields(part):
        if is_dataclass(value := getattr(part, field.name)):
            found |= needs_of(value)
        else:
            found[field.name] = getattr(field.type, "__metadata__", ())
    return found
