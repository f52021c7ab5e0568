import mne
import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy import signal

from stacnn.simulation import simulate, simulate_eog_calibration, waves
from stacnn.simulation.tasks import TASKS
from stacnn.utils.config import CONF_DIR
from stacnn.utils.errors import StacnnError


def average(recording, where, picks="eeg", tmax=0.6):
    raw = recording.signal
    onsets = raw.time_as_index(recording.events.query(where)["onset"], use_rounding=True)
    window = np.arange(round(tmax * raw.info["sfreq"]))
    return raw.get_data(picks)[:, onsets[:, None] + window].mean(axis=1)


def difference(recording, picks="eeg", where="stage == 1"):
    target, nontarget = (average(recording, f"{where} and label == {k}", picks) for k in (1, 0))
    return target - nontarget


@pytest.mark.parametrize("paradigm", TASKS)
def test_every_config_gives_labelled_recordings(paradigm):
    parts = [OmegaConf.load(CONF_DIR / "data" / f"{name}.yaml") for name in ("base", paradigm)]
    config = OmegaConf.merge(*parts)
    options = OmegaConf.to_container(config.simulation, resolve=True)
    runs = simulate(subject=3, **{**options, "selections": 6, "runs": 2, "channels": 3})
    assert [set(run.events["part"]) for run in runs] == [{"train"}, {"test"}]
    for run in runs:
        assert run.simulated
        assert run.file == f"simulated {paradigm} subject 3"
        assert set(run.events["label"]) == {0, 1}
        assert set(run.events["subject"]) == {"3"}
        assert run.events["onset"].is_monotonic_increasing
        assert run.events["onset"].max() + config.tmax < run.signal.times[-1]
        assert config.h_freq < run.signal.info["sfreq"] / 2
        assert set(config.channels or []) <= set(run.signal.ch_names)
        assert 2e-6 < np.median(run.signal.get_data("eeg").std(axis=1)) < 50e-6


def test_a_subject_is_reproducible_and_unlike_the_next():
    first, again, other = (
        simulate("matrix", subject, selections=2, noise=0)[0] for subject in (1, 1, 2)
    )
    assert np.array_equal(first.signal.get_data(), again.signal.get_data())
    change = difference(first) - difference(other)
    assert np.linalg.norm(change) > 0.2 * np.linalg.norm(difference(first))


def test_two_stage_has_motion_responses_in_both_stages_and_a_p300_in_the_second():
    run = simulate("two_stage", 1, selections=40, runs=2, noise=0)[0]
    assert len(run.signal.ch_names) == 62 + 2
    run.signal.set_eeg_reference(["M1", "M2"], verbose="error")
    first, second = (difference(run, ["PO8", "Pz"], f"stage == {stage}") for stage in (1, 2))
    assert first[0].argmin() / 200 == pytest.approx(0.13, abs=0.02)
    assert second[0].argmin() / 200 == pytest.approx(0.09, abs=0.02)
    assert second[1].argmax() / 200 == pytest.approx(0.35, abs=0.04)
    assert abs(first[1, 70]) < 0.05 * second[1, 70]


def test_the_n2pc_is_contralateral():
    run = simulate("n2pc", 1, selections=8, runs=2, noise=0)[0]
    left_minus_right = difference(run, ["PO7", "PO8"])[:, round(0.24 * 120)]
    assert left_minus_right[1] < -0.5e-6 < 0.5e-6 < left_minus_right[0]


def test_errors_evoke_a_frontocentral_trough_and_peak():
    run = simulate("errp", 1, selections=40, runs=2, noise=0)[0]
    wave = difference(run)
    strongest = np.ptp(wave, axis=1).argmax()
    assert run.signal.ch_names[strongest] in ("FCz", "Fz", "Cz", "FC1", "FC2")
    assert 0.2 < wave[strongest].argmin() / 120 < wave[strongest].argmax() / 120 < 0.4


def test_ongoing_activity_has_a_falling_spectrum_with_alpha_and_blinks():
    raw = simulate("errp", 1, selections=120, runs=2, channels=["Oz"])[0].signal
    _, power = signal.welch(raw.get_data("Oz")[0], 120, nperseg=120)
    assert power[2] > 2 * power[6] > 4 * power[30]
    assert power[9:13].max() > 2 * power[6]
    assert raw.get_data("Fp1").max() > 7 * np.median(np.abs(raw.get_data("Fp1")))


def test_reference_sensors_see_the_room_and_not_the_brain():
    raw = simulate("covert", 1, selections=4, runs=2)[0].signal
    meg, references = raw.get_data("mag").T, raw.get_data("ref_meg").T
    residual = meg - references @ np.linalg.lstsq(references, meg)[0]
    assert meg.shape[1] == 102
    assert 100e-15 < residual.std() < 0.25 * meg.std()
    quiet = simulate("covert", 1, selections=4, runs=2, noise=0)[0]
    assert not quiet.signal.get_data("ref_meg").any()
    assert 10e-15 < np.abs(difference(quiet, "mag")).max() < 500e-15


def test_the_horizontal_eog_follows_the_cued_angle():
    calibration = simulate_eog_calibration(1)
    shifts = [average(calibration, f"index == {i}", "hEOG")[0] for i in range(40)]
    deflections = [wave[-12:].mean() - wave[:12].mean() for wave in shifts]
    slope, _ = np.polyfit(calibration.events["angle"], deflections, 1)
    assert slope == pytest.approx(12e-6, rel=0.15)


@pytest.mark.parametrize("sfreq", [100, 400])
def test_noise_has_its_power_at_any_rate(sfreq):
    rhythm = waves.noise(waves.peak(10, 1), (20, 20 * sfreq), sfreq, np.random.default_rng(0))
    assert rhythm.var() == pytest.approx(1, rel=0.1)


def test_electrodes_lie_where_mne_has_them():
    info = simulate("matrix", 1, selections=2, repetitions=1)[0].signal.info
    known = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    for channel in info["chs"]:
        ours, theirs = channel["loc"][:3], known[channel["ch_name"]]
        assert ours @ theirs / np.linalg.norm(ours) / np.linalg.norm(theirs) > 0.93


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paradigm": "matrx"}, "Did you mean 'matrix'"),
        ({"subject": "one"}, "data.subject"),
        ({"noise": -1}, "data.simulation.noise"),
        ({"channels": 0}, "data.simulation.channels"),
        ({"channels": ["Pzz"]}, "Did you mean 'Pz'"),
        ({"paradigm": "errp", "repetitions": 2}, "for errp must be one of selections"),
    ],
)
def test_mistakes_name_their_option(arguments, message):
    with pytest.raises(StacnnError, match=message):
        simulate(**{"paradigm": "matrix", **arguments})


def test_more_channels_than_the_cap_has_are_not_left_out_in_silence():
    small = {"selections": 2, "runs": 2, "repetitions": 1}
    [note] = simulate("matrix", channels=64, **small)[0].notes
    assert "is 64, but this paradigm has only 8" in note
    assert simulate("matrix", channels=8, **small)[0].notes == []
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    assert simulate("matrix", channels=names, **small)[0].signal.ch_names == names
