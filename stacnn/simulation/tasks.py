"""For each paradigm: its schedule, its sensors and the responses that it evokes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stacnn.io import ReadOptions
from stacnn.io.events.spellers import codebook_from_codes
from stacnn.paradigms import covert, errp, n2pc, spellers, two_stage
from stacnn.paradigms.schedule import Schedule
from stacnn.simulation import components
from stacnn.simulation.components import Component
from stacnn.simulation.sensors import Cap
from stacnn.utils.building import locate
from stacnn.utils.errors import StacnnError, check_choice


@dataclass(frozen=True)
class Task:
    schedule: Callable[..., Schedule]
    cap: Cap
    components: Sequence[Component]
    sfreq: float = 120.0  # a multiple of a monitor's frame rate, and well above every band
    noise: float = 1.0


def _matrix(
    rng: np.random.Generator,
    *,
    selections: int = 20,
    runs: int = 4,
    repetitions: int = 15,
    soa: float = spellers.MATRIX_SOA,
    layout: Any = None,
    code_order: str | None = None,
    codes: Any = None,
) -> Schedule:
    """Flash a grid's rows and columns, or else the groups of symbols in `codes`."""
    timing: dict[str, Any] = {
        "selections": selections,
        "runs": runs,
        "repetitions": repetitions,
        "soa": soa,
    }
    if codes is None:
        return spellers.matrix(rng, layout=layout, code_order=code_order, **timing)
    book, code_of = codebook_from_codes(ReadOptions(codes=codes, layout=layout))
    if {*code_of} != {*map(str, book.members)}:
        raise StacnnError(
            "To be simulated, data.codes needs numbers that each light other symbols."
        )
    return spellers.flash_codes(book, rng, **timing)


def _names(text: str) -> list[str]:
    return text.split()


_MASTOIDS = ["M1", "M2"]
_CORE = _names(
    "Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 "
    "T7 C5 C3 C1 Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 "
    "PO7 PO3 POz PO4 PO8 O1 Oz O2"
)
_CAP_62 = _CORE + _names("PO5 PO6 O9 O10")
_CAP_63 = _CORE + _names("AF7 AF8 P9 P10 Iz")
_CAP_8 = _names("Fz Cz P3 Pz P4 PO7 Oz PO8")
_POSTERIOR = _names("CP1 CP2 P7 P3 Pz P4 P8 PO7 PO3 PO4 PO8 Oz O9 O10")
_CAP_29 = [*_names("Fp1 Fp2 F7 F3 Fz F4 F8 FC1 FC2 T7 C3 Cz C4 T8"), *_POSTERIOR, "Iz"]

TASKS = {
    "two_stage": Task(
        two_stage.schedule,
        Cap(_CAP_62 + _MASTOIDS, "CCPz", essential=_MASTOIDS),
        components.TWO_STAGE,
        sfreq=200.0,
        noise=0.9,  # puts shrinkage LDA within the range of the paper's Tables 2 and 3
    ),
    "matrix": Task(_matrix, Cap(_CAP_8, "M2"), components.ODDBALL),
    "rsvp": Task(spellers.rsvp, Cap(_CAP_63, "M1"), components.ODDBALL),
    "covert": Task(covert.schedule, Cap(_CAP_29, "M2", eog=True, meg=True), components.ODDBALL),
    "n2pc": Task(
        n2pc.schedule,
        Cap(_CAP_29 + _MASTOIDS, "FCz", essential=_POSTERIOR + _MASTOIDS, eog=True),
        components.N2PC,
    ),
    "errp": Task(
        errp.schedule,
        Cap([*_CAP_63, "AFz"], "PO1", essential=["Fp1", "Fp2", "FCz", "Cz"]),
        components.ERROR,
    ),
}


def find_task(paradigm: str) -> Task:
    """A schedule of the user's own gets the matrix speller's cap and responses."""
    if "." in str(paradigm):
        return replace(TASKS["matrix"], schedule=locate(paradigm, "data.simulation.paradigm"))
    check_choice("data.simulation.paradigm", paradigm, TASKS)
    return TASKS[paradigm]


def as_schedule(drawn: Any, paradigm: str) -> Schedule:
    """Take a table of stimuli, or one for each run, for a schedule."""
    if isinstance(drawn, Schedule):
        return drawn
    runs = drawn if isinstance(drawn, (list, tuple)) else [drawn]
    for run in runs or [None]:
        sound = isinstance(run, pd.DataFrame) and len(run) and {"onset", "label"} <= {*run}
        if not (sound and run["onset"].is_monotonic_increasing and run["onset"].min() >= 0):
            raise StacnnError(
                f"{paradigm} must return a pandas table for each run, with the columns onset "
                "(ascending seconds from 0) and label (1 for a target, else 0)."
            )
    return Schedule([run.reset_index(drop=True) for run in runs], None)
