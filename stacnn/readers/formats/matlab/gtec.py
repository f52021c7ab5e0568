"""g.tec's layout: fs, y (samples, channels) and trig, which is +1 for a target and -1 otherwise."""

from stacnn.readers.channels import make_raw
from stacnn.readers.events.markers import edges, marker_names
from stacnn.readers.formats.matlab.runs import subject_in
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording, event_table


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    if not file.has("y", "trig"):
        return []
    sfreq = options.file_sfreq or file.number("fs")
    trigger, signal = file.integers("trig"), file.array("y", 2)
    if len(trigger) not in signal.shape:
        raise file.unexpected(f"trig has {len(trigger)} values and y has the shape {signal.shape}")
    signal = signal.T if len(signal) == len(trigger) else signal
    raw = make_raw(file.path, signal, sfreq, options.volts())
    starts = edges(trigger)
    values = trigger[starts]
    subject = subject_in(file.path, r"S(\d+)$")
    events = event_table(starts / sfreq, marker=marker_names(values), subject=subject)
    if set(values) in ({-1, 1}, {-1}):
        events["label"] = (values == 1).astype(int)
    return [Recording(str(file.path), raw, events)]
