"""A page with a perfect screen and no browser, for testing the session behind it."""

import json
import time


class StandIn:
    def __init__(self, session, warned=True):
        self.session, self.time = session, 0.0
        self.state, self.refusals, self.presented, self.scenes = {}, [], [], []
        self._sequence, self._due, self._pings = None, [], []
        session.connect(self._receive)
        self.step()
        if warned:
            self.send("acknowledge")

    def _receive(self, message):
        message = json.loads(json.dumps(message, allow_nan=False))
        if message["type"] == "state":
            self.state |= message["changes"]
            self.scenes += [message["changes"]["scene"]] if "scene" in message["changes"] else []
        elif message["type"] == "refused":
            self.refusals.append(message["reason"])
        elif message["type"] == "ping":
            self._pings.append(message["id"])
        elif message["type"] == "halt":
            self._due = []
        elif message["type"] == "present":
            self.presented.append(stimuli := message["stimuli"])
            self._sequence, start = message["id"], self.time + 0.05 - stimuli[0]["onset"]
            self._due = [
                {"id": message["id"], "index": index, "time": start + one["onset"], "dropped": 0}
                for index, one in enumerate(stimuli)
            ]

    def send(self, kind, **fields):
        self.session.receive(json.dumps({"type": kind, **fields}))

    def step(self, seconds=0.5):
        self.time += seconds
        shown = [one for one in self._due if one["time"] <= self.time]
        self._due = self._due[len(shown) :]
        ended = None if self._due else self._sequence
        self.send("tick", time=self.time, shown=shown, ended=ended, frames=0, dropped=0, period=0)
        if self._pings:
            self.send("pong", id=self._pings.pop(), time=self.time)

    def until(self, condition, seconds=3600):
        for _ in range(2 * seconds):
            if condition():
                return
            self.step()
        raise AssertionError(f"It never happened. The state is {self.state}; {self.refusals}")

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

    @property
    def text(self):
        return "".join(one["symbol"] for one in self.state["typed"])
