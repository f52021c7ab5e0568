"""Turning a paradigm's schedule into continuous recordings."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from stacnn.io.recording import Recording, event_table
from stacnn.paradigms import n2pc
from stacnn.simulation.participant import Participant, subject_generators
from stacnn.simulation.tasks import TASKS, as_schedule, find_task
from stacnn.utils.building import parameters
from stacnn.utils.errors import check_choice, check_range

_MARGIN = 3.0  # seconds of signal before a run's first stimulus and after its last


def simulate(
    paradigm: str,
    subject: int = 1,
    *,
    channels: int | Sequence[str] | None = None,
    sfreq: float | None = None,
    noise: float = 1.0,
    **options: Any,
) -> list[Recording]:
    """Simulate one subject's runs. The same arguments give the same signal.

    `paradigm` is a name, or the module.function that draws a schedule of the user's own.
    `channels` is a number of sensors or a list of electrodes; those that the paradigm's
    preprocessing needs are added. `noise` scales everything but the evoked responses. `options`
    go to the schedule: `selections`, `runs`, `repetitions`, and for some `soa` and `layout`.
    """
    task = find_task(paradigm)
    if paradigm not in TASKS:
        # What data=matrix gives its own schedule is no business of another.
        usual = {key: p.default for key, p in parameters(TASKS["matrix"].schedule).items()}
        usual |= {key: options.get(key) for key in ("layout", "code_order", "codes")}
        taken = parameters(task.schedule)
        options = {k: v for k, v in options.items() if k in taken or v != usual.get(k, ...)}
    sfreq = task.sfreq if sfreq is None else sfreq
    check_range("data.simulation.sfreq", sfreq, 50, 2048)
    check_range("data.simulation.noise", noise, 0)
    _, *allowed = parameters(task.schedule)
    for option in options:
        known = [*allowed, "channels", "sfreq", "noise"]
        check_choice(f"An option of data.simulation for {paradigm}", option, known)

    person, order, chance = subject_generators(paradigm, subject)
    schedule = as_schedule(task.schedule(order, **options), paradigm)
    info = task.cap.info(channels, sfreq)
    participant = Participant(info, task.cap.reference, task.components, person)
    recordings: list[Recording] = []
    for number, stimuli in enumerate(schedule.runs, 1):
        events = _events(stimuli, subject, sfreq)
        if recordings and events["session"][0] != recordings[-1].events["session"][0]:
            participant.change_day(person)
        recordings.append(
            Recording(
                f"simulated {paradigm} subject {subject}",
                _record(participant, events, noise * task.noise, chance),
                events,
                run=f"run {number}",
                codebook=schedule.codebook,
                simulated=True,
            )
        )
    most = max(map(info.get_channel_types().count, ("eeg", "mag")))
    if isinstance(channels, int) and channels > most:
        recordings[0].notes.append(
            f"data.simulation.channels is {channels}, but this paradigm has only {most}. For more "
            "electrodes, list their names, as in [Fz,C3,Cz,C4]."
        )
    return recordings


def simulate_eog_calibration(subject: int = 1) -> Recording:
    """Simulate the cued saccades before the N2pc task; `angle` is in degrees to the right."""
    task = TASKS["n2pc"]
    person, order, chance = subject_generators("n2pc", subject)
    participant = Participant(task.cap.info(None, task.sfreq), task.cap.reference, (), person)
    events = _events(n2pc.eog_calibration(order), subject, task.sfreq)
    signal = _record(participant, events, 1.0, chance)
    saccades = events[events["marker"] == "saccade"].reset_index(drop=True)
    name = f"simulated EOG calibration subject {subject}"
    return Recording(name, signal, saccades, simulated=True)


def _events(stimuli: pd.DataFrame, subject: int, sfreq: float) -> pd.DataFrame:
    onsets = np.round((stimuli["onset"] + _MARGIN) * sfreq) / sfreq
    columns = {"subject": str(subject), "session": "1"}
    if "code" in stimuli:
        columns["marker"] = stimuli["code"].astype(str)
    return event_table(onsets, **{**columns, **stimuli.drop(columns="onset")})


def _record(
    participant: Participant, events: pd.DataFrame, noise: float, rng: np.random.Generator
) -> mne.io.RawArray:
    samples = round((events["onset"].iloc[-1] + _MARGIN) * participant.info["sfreq"])
    signal = participant.record(events, samples, noise, rng)
    return mne.io.RawArray(signal, participant.info, verbose="error")
