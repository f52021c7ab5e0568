import numpy as np
import pytest
from scipy.signal import welch

from stacnn.simulation import simulate
from stacnn.simulation.streaming import StreamingParticipant
from stacnn.simulation.tasks import TASKS


def streamed(paradigm, recording, subject, stimuli=True):
    """Play a recording's stimuli, a second at a time."""
    person = StreamingParticipant(paradigm, subject, recording.signal.info)
    events, chunks = recording.events, []
    for second in range(int(recording.signal.times[-1])):
        if stimuli and len(due := events[events["onset"] // 1 == second]):
            person.see(due)
        chunks.append(person.read(second + 1)[0])
    return np.hstack(chunks)


def difference_wave(signal, recording):
    sfreq, events = recording.signal.info["sfreq"], recording.events
    starts = (events["onset"].to_numpy() * sfreq).round().astype(int)
    epochs = signal[:, starts[:, None] + np.arange(int(0.6 * sfreq))]
    return epochs[:, events["label"] == 1].mean(1) - epochs[:, events["label"] == 0].mean(1)


@pytest.mark.parametrize("paradigm", ["matrix", "two_stage", "n2pc"])
def test_responses_and_noise_are_those_of_the_offline_simulation(paradigm):
    options = {"channels": ["Pz", "PO7", "PO8"], "selections": 40, "runs": 2, "repetitions": 8}
    noisy = simulate(paradigm, 3, **options)[-1]
    clean = simulate(paradigm, 3, noise=0, **options)[-1]
    signal = streamed(paradigm, noisy, 3)
    evoked = signal - streamed(paradigm, noisy, 3, stimuli=False)

    picks = [noisy.signal.ch_names.index(name) for name in options["channels"]]
    ours = difference_wave(evoked[picks], noisy).ravel()
    theirs = difference_wave(clean.signal.get_data(picks), clean).ravel()
    assert np.corrcoef(ours, theirs)[0, 1] > 0.97
    assert np.linalg.norm(ours) / np.linalg.norm(theirs) == pytest.approx(1, abs=0.1)

    sfreq = noisy.signal.info["sfreq"]
    frequencies, power = welch(signal[picks], sfreq, nperseg=256)
    expected = welch(noisy.signal.get_data(picks), sfreq, nperseg=256)[1]
    for low, high in [(1, 7), (7, 14), (14, 45)]:
        band = (frequencies > low) & (frequencies <= high)
        assert power[:, band].sum() / expected[:, band].sum() == pytest.approx(1, abs=0.25)


def test_the_signal_does_not_depend_on_how_it_is_read():
    info = TASKS["matrix"].cap.info(2, 120.0)
    whole, pieces = (StreamingParticipant("matrix", 1, info) for _ in range(2))
    pieces.read(70)
    whole.restart()
    pieces.restart()
    signal, times = whole.read(130)
    parts = [pieces.read(until) for until in [*np.arange(0, 130, 0.37), 130]]
    np.testing.assert_array_equal(np.hstack([part[0] for part in parts]), signal)
    np.testing.assert_array_equal(times, np.arange(130 * 120) / 120)
    steps = np.abs(np.diff(signal))
    assert steps[:, 60 * 120 - 1].max() < np.percentile(steps, 99.9)
