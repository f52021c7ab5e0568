"""A simulated participant whose signal is made as the stimuli come."""

import mne
import numpy as np

from stacnn.io.recording import event_table
from stacnn.simulation.components import Events
from stacnn.simulation.participant import Participant, subject_generators
from stacnn.simulation.tasks import TASKS

_BLOCK = 60.0  # seconds of ongoing activity that are drawn at once, as long as a short run
_FADE = 1.0  # seconds over which one block gives way to the next
_RESPONSE = 1.2  # seconds after which the last wave and glance have died away
_NO_STIMULI = event_table([], target_side="")


class StreamingParticipant:
    """The person of `simulate(paradigm, subject)`, with the same responses and the same noise.

    Parameters
    ----------
    paradigm : str
        A key of `TASKS`.
    subject : int
        Which person.
    info : mne.Info
        The sensors and their rate, from the task's cap.
    """

    def __init__(self, paradigm: str, subject: int, info: mne.Info) -> None:
        self._task, self._sfreq = TASKS[paradigm], info["sfreq"]
        traits, _, self._seeds = subject_generators(paradigm, subject)
        self._person = Participant(info, self._task.cap.reference, self._task.components, traits)
        self._silence = np.zeros((len(info.ch_names), 0))
        self.restart()

    def restart(self) -> None:
        """Begin a new run at time 0. Its noise does not depend on how long the last one took."""
        self._background_rng, self._response_rng = self._seeds.spawn(2)
        self._n_read = 0
        self._ahead = self._silence  # the signal from the next sample on
        self._fading = self._silence  # the end of the last block, which overlaps the next

    def see(self, stimuli: Events) -> None:
        """Respond to stimuli, given by `onset` (seconds into the run), `label` and `stage`.

        The yes/no task also needs `target_side`. The part of a response that falls before the
        next sample to be read is lost.
        """
        first = max(int(stimuli["onset"].min() * self._sfreq), self._n_read)
        events = {**stimuli, "onset": stimuli["onset"] - first / self._sfreq}
        samples = max(round((events["onset"].max() + _RESPONSE) * self._sfreq), 1)
        start = first - self._n_read
        self._extend(start + samples)
        self._ahead[:, start : start + samples] += self._person.evoke(
            events, samples, self._task.noise, self._response_rng
        )

    def read(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the unread signal (channels, samples) before `until`, and its times.

        The signal is in volts and tesla, and times are seconds into the run.
        """
        count = max(int(np.ceil(until * self._sfreq - 1e-4)) - self._n_read, 0)
        self._extend(count)
        signal, self._ahead = self._ahead[:, :count], self._ahead[:, count:]
        self._n_read += count
        return signal, np.arange(self._n_read - count, self._n_read) / self._sfreq

    def _extend(self, samples: int) -> None:
        length, fade = round(_BLOCK * self._sfreq), round(_FADE * self._sfreq)
        while self._ahead.shape[1] < samples:
            block = self._person.record(
                _NO_STIMULI, length + fade, self._task.noise, self._background_rng
            )
            if self._fading.size:
                # Sine and cosine keep the power of two independent signals constant.
                angle = np.linspace(0, np.pi / 2, fade)
                block[:, :fade] = block[:, :fade] * np.sin(angle) + self._fading * np.cos(angle)
            self._ahead, self._fading = np.c_[self._ahead, block[:, :length]], block[:, length:]
