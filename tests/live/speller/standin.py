"""A page with a perfect screen and no browser, for testing the session behind it."""

import json
import time

import numpy as np

from stacnn.live.signal import Chunk, SignalInfo
from stacnn.live.speller.clocks import MeasuredClock
from stacnn.live.speller.sources import SignalSource
from tests.live.speller import amplifier


class StandIn:
    def __init__(self, session, warned=True):
        self.session, self.time = session, 0.0
        self.refusals, self.presented, self.scenes, self.told = [], [], [], []
        self.dropped = lambda index: 0  # frames, at the onset of a selection's stimulus
        self._pings = []
        self.reload()
        if warned:
            self.send("acknowledge")

    def reload(self):
        self.state, self._sequence = {}, None
        self.session.connect(self._receive)
        self.step()

    def _receive(self, message):
        message = json.loads(json.dumps(message, allow_nan=False))
        kind = message["type"]
        if kind == "state":
            self.state |= message["changes"]
            self.scenes += [message["changes"]["scene"]] if "scene" in message["changes"] else []
        elif kind == "refused":
            self.refusals.append(message["reason"])
        elif kind == "ping":
            self._pings.append(message["id"])
        elif kind == "halt" and self._sequence:
            self._sequence["count"] = self._sequence["next"]
        elif kind == "present":
            self.presented.append(message["stimuli"])
            self._sequence = message | {"next": 0, "start": self.time + 0.05}
        elif kind == "extend":
            self._sequence["stimuli"].append(message["stimulus"])
        elif kind in ("speak", "reopen"):
            self.told.append(message)

    def send(self, kind, **fields):
        self.session.receive(json.dumps({"type": kind, **fields}))

    def step(self, seconds=None):
        sequence, shown, ended = self._sequence, [], None
        choosing = sequence and len(sequence["stimuli"]) < sequence["count"]
        self.time += seconds or (0.175 if choosing else 0.5)
        if sequence:
            stimuli = sequence["stimuli"][: sequence["count"]]
            for index in range(sequence["next"], len(stimuli)):
                onset = sequence["start"] + stimuli[index]["onset"] - stimuli[0]["onset"]
                if onset <= self.time:
                    one = {"index": index, "time": onset, "dropped": self.dropped(index)}
                    shown.append(one | {"id": sequence["id"]})
            sequence["next"] += len(shown)
            if sequence["next"] == sequence["count"]:
                ended, self._sequence = sequence["id"], None
        self.send("tick", time=self.time, shown=shown, ended=ended, frames=0, dropped=0, period=0)
        if self._pings:
            self.send("pong", id=self._pings.pop(), time=self.time)

    def wait(self, seconds):
        end = self.time + seconds
        self.until(lambda: self.time >= end)

    def until(self, condition, seconds=600):
        end = self.time + seconds
        while not condition():
            assert self.time < end, f"It never happened: {self.summary}"
            self.step()

    def until_step(self, step):
        self.until(lambda: self.state["scene"]["step"] == step)

    def finish(self):
        """Wait for the end of the run, and of the training that may follow."""
        self.until(lambda: self.state["activity"] in ("idle", "training"))
        while self.session.training:
            time.sleep(0.05)
            self.session.poll()

    def spell(self, text="", **changes):
        usual = {"repetitions": 15, "threshold": 0.99, "language": None, "adapt": False}
        self.send("spell", text=text, **usual | changes)

    def choose(self, *symbols):
        """Point at each symbol until it is chosen."""
        for symbol in symbols:
            self.until_step("cue")
            self.send("point", symbol=symbol)
            self.until(lambda: self.state["scene"].get("choice"))

    @property
    def text(self):
        return self.state["plain_text"]

    @property
    def summary(self):
        keys = ("activity", "scene", "plain_text", "paused", "problems", "ranking")
        return {key: self.state[key] for key in keys}, self.refusals, self.state["history"][:5]


class Amplifier(SignalSource):
    """The person of `amplifier`, on the stand-in's own clock. It can be unplugged."""

    simulated, plugged, page, _sent = False, True, None, 0

    def __init__(self):
        self.person, self.published = amplifier.Person(), []
        self.announce, self.publish = self.person.notice, self.published.append
        self.info = SignalInfo("cap", amplifier.NAMES, ["eeg"] * 4 + ["misc"], amplifier.SFREQ)
        self.clock = MeasuredClock(lambda: 1000 + (self.page.time if self.page else 0))

    def begin_run(self):
        return np.random.default_rng(self._sent)

    def pull(self):
        end = max(round((self.clock.now() - 1000 - amplifier.LAG) * amplifier.SFREQ), 0)
        times, self._sent = 1000 + np.arange(self._sent, end) / amplifier.SFREQ, end
        samples = self.person.microvolts(times).T * self.info.units
        return [Chunk(samples, times)] if self.plugged and len(times) else []
