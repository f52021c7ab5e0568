"""Latency and memory of `stacnn live`, fed simulated signal over LSL on this machine.

python benchmarks/live_loop.py latency           # 4 minutes a row; --seconds 60 is the short mode
python benchmarks/live_loop.py memory            # an hour of signal a row, as fast as it is taken
python benchmarks/live_loop.py compute           # the loop's CPU time alone, for a busy machine

`--models uncalibrated` starts from nothing, and then adapts.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, product
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from threadpoolctl import threadpool_limits

from stacnn.cli.train import compose
from stacnn.decoder import Decoder, Speller
from stacnn.live import lsl
from stacnn.live.loop import Loop, Scored
from stacnn.live.player import Playback
from stacnn.live.recorder import Recorder
from stacnn.live.session import feed
from stacnn.live.signal import Chunk, Marker
from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.run.run import run
from stacnn.run.spec import RunSpec
from stacnn.simulation import simulate

sys.path.append(str(Path(__file__).parents[1]))
from tests.live.confined import confine

SETUPS = {"8": 256, "64": 1000}  # channels and Hz
_PATIENCE = 120.0


def electrodes(channels: str) -> list[str]:
    return mne.channels.make_standard_montage("biosemi64").ch_names[-int(channels) :]


def trained(model: str, channels: str, causal: bool, folder: Path) -> Path:
    """A short fit will do: the time that a model takes does not depend on how good it is."""
    out = folder / f"{model}-{channels}-{causal}"
    if model == "uncalibrated":
        out.mkdir(exist_ok=True)
        matrix = Codebook.from_layout(STANDARD_MATRIX, "rows_first")
        blank = Decoder.uncalibrated(electrodes(channels), SETUPS[channels], matrix)
        blank.save(out / "decoder.pt")
    elif not (out / "decoder.pt").exists():
        config = compose([f"model={model}", "data=matrix", "report=false", "training.steps=20"])
        config["data"] |= {"causal": causal, "h_freq": 24.0, "baseline": None}
        config["data"]["simulation"] |= {
            "channels": electrodes(channels),
            "sfreq": SETUPS[channels],
            "selections": 4,
            "runs": 2,
            "repetitions": 6,
        }
        run(RunSpec.from_config(config | {"out": str(out), "overwrite": True}))
    return out


class Endless:
    """Two simulated selections of 180 flashes, over and over, in chunks."""

    def __init__(self, channels: str, chunk: float) -> None:
        options = {"channels": electrodes(channels), "sfreq": SETUPS[channels]}
        recordings = simulate("matrix", selections=4, runs=2, **options)
        playback = Playback(recordings[:1], "benchmark", chunk=chunk)
        self.info, self._items, self._period = playback.info, list(playback), playback.duration

    def until(self, seconds: float, start: float = 0.0) -> Iterator[Chunk | Marker]:
        for lap, item in ((lap, item) for lap in count() for item in self._items):
            if isinstance(item, Marker):
                yield Marker(item.name, item.time + start + lap * self._period)
            elif item.times[0] + lap * self._period < seconds:
                yield Chunk(item.samples, item.times + start + lap * self._period)
            else:
                return


class Rig:
    """Both streams, `stacnn live` in another process, and the moments at which rankings return."""

    def __init__(self, source: Endless) -> None:
        self.info, self.arrived, self.done, self.latest = source.info, {}, False, 0.0
        self.signal = lsl.signal_outlet(source.info)
        self.markers = lsl.marker_outlet("flashes", selections="marked")

    @contextmanager
    def running(self, decoder: Path, options: list[str]) -> Iterator[int]:
        command = [sys.executable, "-c", "from stacnn.cli.main import main; main()", "live"]
        command += [str(decoder), "--signal", self.info.name, "--markers", "flashes", *options]
        with (
            tempfile.TemporaryDirectory() as out,
            subprocess.Popen([*command, "--out", out], stdout=subprocess.PIPE, text=True) as live,
        ):
            listener = None
            try:
                assert live.stdout
                next(line for line in live.stdout if line.startswith("Decoding"))
                pylsl = lsl.import_pylsl()
                inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", lsl.DECISIONS)[0])
                inlet.open_stream(_PATIENCE)
                (listener := threading.Thread(target=self._listen, args=(inlet,))).start()
                yield live.pid
            finally:
                self.done = True
                if listener:
                    listener.join()
                live.terminate()
                live.communicate()

    def send(self, item: Chunk | Marker) -> None:
        if isinstance(item, Marker):
            self.markers.push_sample([item.name], item.time)
        else:
            self.signal.push_chunk(self.info.compact(item.samples).T, item.times.tolist())

    def _listen(self, inlet: Any) -> None:
        while not self.done:
            if sample := inlet.pull_sample(0.1)[0]:
                now, message = time.perf_counter(), json.loads(sample[0])
                self.latest = message.get("time", self.latest)
                self.arrived.setdefault(self.latest, now)


def percentiles(seconds: list[float]) -> str:
    p50, p99, most = 1e3 * np.percentile(seconds, [50, 99, 100])
    return f"{len(seconds)} rankings | {p50:.1f} | {p99:.1f} | {most:.1f}"


def latency(decoder: Path, channels: str, seconds: float, adapt: bool) -> str:
    """From pushing the chunk that holds an epoch's last sample to receiving its ranking."""
    source = Endless(channels, chunk=0.02)
    rig, span = Rig(source), Decoder.load(decoder).contents.settings.span[1]
    reach = np.ceil(span * source.info.sfreq - 1e-6) / source.info.sfreq
    with rig.running(decoder, ["--threshold", "1", "--rest", *["--adapt"] * adapt]):
        ends, pushed, onsets = [], [], []
        for item in source.until(seconds, lsl.local_clock()):
            if isinstance(item, Chunk):
                time.sleep(max(item.times[-1] - lsl.local_clock(), 0))
                ends.append(item.times[-1])
                pushed.append(time.perf_counter())
            elif item.name.isdecimal():
                onsets.append(item.time)
            rig.send(item)
        time.sleep(2)
    chunks = np.searchsorted(ends, np.array(onsets) + reach - 1e-6)
    due = [(onset, at) for onset, at in zip(onsets, chunks, strict=True) if at < len(ends)]
    delays = [rig.arrived[onset] - pushed[at] for onset, at in due if onset in rig.arrived]
    return f"{percentiles(delays)} | {len(due) - len(delays)} without a ranking"


def compute(decoder: Path, channels: str, seconds: float, adapt: bool) -> str:
    """The CPU time of each call that returns a ranking, with the recording."""
    torch.set_num_threads(1)
    source, costs = Endless(channels, chunk=0.02), []
    speller = Speller(Decoder.load(decoder), threshold=1, adapt=adapt or None, rest=True)
    with tempfile.TemporaryDirectory() as out, threadpool_limits(1):
        loop = Loop(source.info, speller, Recorder(out, source.info))
        began = time.process_time()
        for item in source.until(seconds):
            started = time.process_time()
            if any(isinstance(output, Scored) for output in feed(loop, item)):
                costs.append(time.process_time() - started)
        share = (time.process_time() - began) / seconds
        loop.close()
    return f"{percentiles(costs)} | {share:.1%} of a core"


def memory(decoder: Path, channels: str, seconds: float, adapt: bool) -> str:
    """Resident megabytes after each sixth of the signal. Linux only."""
    source, sizes, onsets = Endless(channels, chunk=0.25), [], []
    rig = Rig(source)
    with rig.running(decoder, ["--threshold", "1", "--rest", *["--adapt"] * adapt]) as pid:
        for item in source.until(seconds + 1, start := lsl.local_clock()):
            rig.send(item)
            if isinstance(item, Marker):
                onsets.append(item.time)
                continue
            deadline = time.monotonic() + _PATIENCE
            while len(onsets) > 100 and rig.latest < onsets[-100]:
                assert time.monotonic() < deadline, "stacnn live has stopped answering"
                time.sleep(0.002)
            if item.times[-1] - start >= seconds * (len(sizes) + 1) / 6:
                status = Path(f"/proc/{pid}/status").read_text()
                sizes.append(int(status.split("VmRSS:")[1].split()[0]) / 1024)
    return f"{len(rig.arrived)} rankings | " + " ".join(f"{size:.1f}" for size in sizes) + " MB"


def main() -> None:
    measures = {"latency": latency, "compute": compute, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--models", nargs="+", default=["auto", "sta_cnn"])
    parser.add_argument("--channels", nargs="+", default=list(SETUPS), choices=SETUPS)
    parser.add_argument("--seconds", type=float, help="of signal: 240, or 3600 for memory")
    parser.add_argument("--zero-phase", action="store_true", help="train without data.causal")
    parser.add_argument("--adapt", action="store_true")
    parser.add_argument("--decoders", type=Path, help="a folder in which to keep them")
    options = parser.parse_args()
    seconds = options.seconds or (3600 if options.measure == "memory" else 240)
    with tempfile.TemporaryDirectory() as scratch:
        confine(scratch)
        folder = options.decoders or Path(scratch)
        rows = list(product(options.models, options.channels))
        decoders = [trained(*row, not options.zero_phase, folder) for row in rows]
        if options.measure != "memory":
            print("Milliseconds: the median, the 99th percentile and the longest.")
        for (model, channels), decoder in zip(rows, decoders, strict=True):
            figures = measures[options.measure](decoder, channels, seconds, options.adapt)
            used = len(Decoder.load(decoder).ch_names)
            print(f"| {model} | {used} x {SETUPS[channels]} Hz | {figures} |", flush=True)


if __name__ == "__main__":
    main()
