import pytest

from stacnn.decoder import Decoder
from stacnn.live.loop import Loop
from stacnn.live.recorder import Recorder
from tests.live.confined import confine
from tests.live.scripts import INFO, spelling
from tests.runs import train


@pytest.fixture(scope="session", autouse=True)
def confined(tmp_path_factory):
    confine(tmp_path_factory.mktemp("lsl"))


@pytest.fixture(scope="session")
def lsl(confined):
    """pylsl, for this process and its children confined to this machine."""
    return pytest.importorskip("pylsl")


@pytest.fixture(scope="session")
def calibration(tmp_path_factory):
    """A labelled recording of planted spelling, as the loop writes it."""
    recording = spelling("ABCDEF=+_", seed=0)
    folder = tmp_path_factory.mktemp("calibration")
    loop = Loop(INFO, recorder=Recorder(folder, INFO, codebook=recording.codebook))
    for event in recording.events.itertuples():
        loop.push_marker(event.code, event.onset, label=event.label)
    loop.push_signal(recording.signal.get_data(), recording.signal.times)
    loop.close()
    return folder


@pytest.fixture(scope="session")
def causal_run(calibration, tmp_path_factory):
    out = tmp_path_factory.mktemp("causal") / "run"
    train(out, "data=recordings", "data.causal=true", "data.sfreq=32", files=calibration)
    return out


@pytest.fixture
def decoder(causal_run):
    return Decoder.load(causal_run)
