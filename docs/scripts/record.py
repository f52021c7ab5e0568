"""Write the tutorial's recordings: a simulated participant at a matrix speller, in two sittings.

They are BrainVision files as `stacnn speller` saves them, in day1/ and day2/ of the working folder.
"""

from pathlib import Path

from stacnn.live.loop import Loop
from stacnn.live.recorder import Recorder
from stacnn.live.signal import SignalInfo
from stacnn.simulation import simulate

FOLDERS = (Path("day1"), Path("day2"))
if any(folder.exists() for folder in FOLDERS):
    raise SystemExit("day1 or day2 exists already. Run this in another folder, or remove them.")

recordings = simulate("matrix", selections=20, runs=2, repetitions=10)
for folder, recording in zip(FOLDERS, recordings, strict=True):
    raw = recording.signal
    info = SignalInfo("simulation", raw.ch_names, raw.get_channel_types(), raw.info["sfreq"])
    recorder = Recorder(folder, info, name="speller", codebook=recording.codebook, simulated=True)
    loop = Loop(info, recorder=recorder)
    for _, flashes in recording.events.groupby("selection"):
        loop.push_marker("selection", flashes["onset"].iloc[0] - 0.5)
        for flash in flashes.itertuples():
            loop.push_marker(flash.code, flash.onset, label=flash.label)
    loop.push_signal(raw.get_data(), raw.times)
    loop.close()
    print(f"Wrote {recorder.path}, which is simulated.")
