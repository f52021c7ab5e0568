"""Where the signal comes from: an amplifier's LSL stream, or a simulated participant."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from stacnn.decoder import Decoder
from stacnn.live import lsl
from stacnn.live.outputs import Published
from stacnn.live.signal import Chunk, Notice, SignalInfo
from stacnn.live.speller.clocks import Clock, MeasuredClock, SimulatedClock
from stacnn.live.speller.health import SignalHealth
from stacnn.live.speller.screen import Message
from stacnn.simulation.participant import subject_generators
from stacnn.simulation.streaming import StreamingParticipant
from stacnn.simulation.tasks import TASKS
from stacnn.utils.electrodes import electrode_directions
from stacnn.utils.errors import StacnnError, suggest

MARKER_STREAM = "stacnn-markers"


class SignalSource:
    """A signal, its clock, and whoever wants to know of the stimuli."""

    info: SignalInfo
    clock: Clock
    simulated: bool

    @cached_property
    def health(self) -> SignalHealth:
        return SignalHealth(self.info, self.clock.now)

    @property
    def identity(self) -> str:
        """What a restarted session must have in common with the one that it goes on with."""
        return f"the channels {', '.join(sorted(self.info.ch_names))}"

    def take_up(self, paradigm: str) -> None:
        """Prepare for a paradigm; `info` and `health` may change."""

    def begin_run(self) -> np.random.Generator:
        """Return the generator for the order of a run's stimuli."""
        return np.random.default_rng()

    def see(self, stimuli: list[Message], labels: list[int] | None) -> None:
        """Learn of stimuli that were shown. Targets have label 1; at rest there are no labels."""

    def announce(self, marker: str, time: float) -> None:
        """Pass a marker on to other programs."""

    def publish(self, decision: Published) -> None:
        """Pass a ranking, a decision, its lack or its correction on to other programs."""

    def pull(self) -> list[Chunk | Notice]:
        """Return what has come since the last call, without waiting."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the stream."""


class SimulatedSource(SignalSource):
    """The participant of `data=<paradigm> data.subject=<subject>`, under an EEG cap.

    Parameters
    ----------
    subject : int
    decoder : Decoder, optional
        Whose channels and rate to simulate, in place of the paradigm's.
    """

    simulated = True

    def __init__(self, subject: int = 1, decoder: Decoder | None = None) -> None:
        self.clock = SimulatedClock()
        self._subject, self._decoder = subject, decoder

    @property
    def identity(self) -> str:
        return f"simulated participant {self._subject}"

    def take_up(self, paradigm: str) -> None:
        info = self._sensors(paradigm)
        name = f"Simulated participant {self._subject}"
        self.info = SignalInfo(name, info.ch_names, info.get_channel_types(), info["sfreq"])
        self.health = SignalHealth(self.info, self.clock.now)
        self._person = StreamingParticipant(paradigm, self._subject, info)
        self._orders = subject_generators(paradigm, self._subject)[1]
        self._origin = self.clock.now()

    def _sensors(self, paradigm: str) -> mne.Info:
        task, decoder = TASKS[paradigm], self._decoder
        if decoder is None:
            return replace(task.cap, meg=False).info(None, task.sfreq)
        wanted = decoder.ch_names
        placed = np.isfinite(electrode_directions(wanted)).all(axis=1)
        electrodes = [name for name, known in zip(wanted, placed, strict=True) if known]
        cap = replace(task.cap, essential=(), eog=True, meg=True)
        info = cap.info(electrodes or None, decoder.sfreq)
        if missing := [name for name in wanted if name not in info.ch_names]:
            raise StacnnError(
                f"The decoder's channels {', '.join(missing[:8])} have no known place on the head, "
                "so they cannot be simulated. Give a real stream with --signal."
            )
        return mne.pick_info(info, [info.ch_names.index(name) for name in wanted], verbose="error")

    def begin_run(self) -> np.random.Generator:
        self._person.restart()
        self._origin = self.clock.now()
        return self._orders.spawn(1)[0]

    def see(self, stimuli: list[Message], labels: list[int] | None) -> None:
        seen = {key: np.array([one[key] for one in stimuli]) for key in ("onset", "stage")}
        seen["onset"] = seen["onset"] - self._origin
        seen["label"] = np.array(labels or [0] * len(stimuli))
        if "eccentricity" in stimuli[0]:
            seen["target_side"] = np.where(seen["label"] == 1, "left", "right" if labels else "")
        self._person.see(seen)

    def pull(self) -> list[Chunk | Notice]:
        samples, times = self._person.read(self.clock.now() - self._origin)
        return [Chunk(samples, times + self._origin)] if len(times) else []


class StreamSource(SignalSource):
    """An LSL stream. The stimuli and the decisions leave on streams of their own.

    Parameters
    ----------
    name : str
    photodiode : str, optional
        A channel that watches the screen, and so must not be taken for EEG.
    **options
        For `SignalInlet`.
    """

    simulated = False

    def __init__(self, name: str, photodiode: str | None = None, **options: Any) -> None:
        self._inlet = lsl.SignalInlet(name, **options)
        self.clock, self.info = MeasuredClock(lsl.local_clock), self._inlet.info
        if photodiode is not None:
            names, kinds = self.info.ch_names, [*self.info.ch_types]
            if photodiode not in names:
                self._inlet.close()
                raise StacnnError(
                    f"--photodiode: the stream has no channel {photodiode!r}."
                    f"{suggest(photodiode, names)} It has {', '.join(names)}."
                )
            kinds[names.index(photodiode)] = "misc"
            self.info = replace(self.info, ch_types=kinds)
        self._markers = lsl.marker_outlet(MARKER_STREAM, selections="marked")
        self._decisions = lsl.DecisionOutlet()

    def announce(self, marker: str, time: float) -> None:
        self._markers.push_sample([marker], time)

    def publish(self, decision: Published) -> None:
        self._decisions.send(decision.message())

    def pull(self) -> list[Chunk | Notice]:
        return [item for item in self._inlet.pull() if isinstance(item, Chunk | Notice)]

    def close(self) -> None:
        self._inlet.close()
