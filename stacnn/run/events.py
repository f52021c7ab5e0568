"""Writing TensorBoard's events without its thread, which dies noisily on a full disk."""

import os
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import FileWriter, SummaryWriter


class _EventFile(FileWriter):
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        self.add_event(Event(file_version="brain.Event:2"))

    def add_event(
        self, event: Event, step: int | None = None, walltime: float | None = None
    ) -> None:
        event.wall_time, event.step = walltime or time.time(), int(step or 0)
        with self.path.open("ab") as file:
            RecordWriter(file).write(event.SerializeToString())


class EventWriter(SummaryWriter):
    """Each event is on disk at once, so there is nothing to flush or close."""

    def __init__(self, folder: Path) -> None:
        self.events = _EventFile(folder)
        super().__init__(str(folder))

    def _get_file_writer(self) -> FileWriter:
        return self.events
