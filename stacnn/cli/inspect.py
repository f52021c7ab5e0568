"""`stacnn inspect`: what is in a file, and a command that trains on it."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import yaml
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stacnn.data.epochs import count_classes
from stacnn.io import ReadOptions, check_event_tables, find_files, read, select_events
from stacnn.io.clock import TimedRecording
from stacnn.io.events.markers import (
    BOOKKEEPING,
    labels_from_names,
    may_be_stimuli,
    natural_key,
)
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.io.units import amplitudes
from stacnn.paradigms.codebook import as_text
from stacnn.preprocessing.channels import abridged
from stacnn.preprocessing.screening import find_dropouts
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError, suggest

_MOST_ROWS = 40
_MOST_GAPS = 8
_LEAST_OF_A_CLASS = 5
_UNITS = {"eeg": ("µV", 1e6), "mag": ("fT", 1e15), "grad": ("fT/cm", 1e13)}


def inspect_files(paths: list[str], overrides: list[str]) -> None:
    settings = dict(map(parse_override, overrides))
    options = ReadOptions.from_config(settings)
    files = find_files(paths, "stacnn inspect")
    check_event_tables(files, options)
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    tables, all_cut = [], True
    for file in files:
        for recording in read(file, options):
            _show(console, recording, options)
            tables.append(recording.events)
            all_cut &= isinstance(recording.signal, mne.BaseEpochs)
    events = pd.concat(tables, ignore_index=True)

    guessed = {} if {"target", "classes"} & {*settings} else _guess_classes(events)
    if guessed and len(kinds := _kinds_of_stimulus(events)) > 2:
        guessed, advice = _weigh_more_classes(events, kinds, guessed, all_cut)
        console.print(_printable(advice))
    elif guessed is None:
        console.print(
            "There are no two kinds of event to tell apart. Say where the events are with "
            "data.events (a table), data.stim_channel or data.marker_column, then fill in:"
        )
        guessed = {"target": "TARGET", "nontarget": "NONTARGET"}
    elif guessed:
        console.print("The file does not name its targets. Check this guess from the counts:")
    else:
        if not {"target", "classes"} & {*settings} and (others := _unlabelled_kinds(events)):
            console.print(
                _printable(
                    f"The markers {abridged(others, 8)} are neither targets nor non-targets, and "
                    "are left out. To decode them too, add data.classes=all."
                )
            )
        console.print("To train:")
    keys = {"files": paths[0] if len(paths) == 1 else paths, **guessed, **settings}
    words = [f"data.{key}={_hydra_value(value)}" for key, value in keys.items()]
    # Printed bare, since any styling or wrapping would spoil the paste.
    print("  stacnn train data=recordings", shell.join(words))


def parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    known = [f"data.{field.name}" for field in fields(ReadOptions)]
    if not equals or key not in known:
        raise StacnnError(
            f"{key} is not a reading option.{suggest(key, known)} "
            f"stacnn inspect takes key=value for {', '.join(known)}."
        )
    if not text.startswith(("[", "{", "'", '"')):
        return key.removeprefix("data."), _scalar(text)
    # Hydra's lists and dictionaries are YAML's, but for the space after a colon.
    spaced = re.sub(r"""('[^']*'|"[^"]*")|:""", lambda found: found[1] or ": ", text)
    try:
        return key.removeprefix("data."), _scalars(yaml.compose(spaced, yaml.BaseLoader))
    except yaml.YAMLError:
        raise StacnnError(f"{override} has unbalanced brackets or quotes.") from None


def _scalars(node: Any) -> Any:
    if isinstance(node, yaml.MappingNode):
        return {_scalars(key): _scalars(value) for key, value in node.value}
    if isinstance(node, yaml.SequenceNode):
        return [_scalars(item) for item in node.value]
    return node.value if node.style else _scalar(node.value)


def _scalar(text: str) -> Any:
    if re.fullmatch(r"[-+]?(0|[1-9]\d*)", text):
        return int(text)
    if re.fullmatch(r"[-+]?(\d*\.\d+|\d+\.|\d+(?=e))(e[-+]?\d+)?", text):
        return float(text)
    return None if text.lower() == "null" else text


def _hydra_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_hydra_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_hydra_value, value)) + "]"
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    plain = re.fullmatch(r"-?[1-9]\d*|0|(\.*/|[A-Za-z_*])[\w/.*+-]*", value, re.ASCII)
    if plain and value.lower() not in ("true", "false", "null", "nan", "inf"):
        return value
    escaped = re.sub(r'(\\*)("|$)', lambda m: 2 * m[1] + '\\"' * len(m[2]), value)
    return '"' + escaped.replace("${", r"\${") + '"'


def _guess_classes(events: pd.DataFrame) -> dict[str, Any] | None:
    """Take the commonest marker for the non-target and the next for the target."""
    if (events["label"] != UNKNOWN).any() or (labels_from_names(events["marker"]) >= 0).any():
        return {}
    counts = events["marker"].value_counts()
    common = [marker for marker in counts.index if marker and not BOOKKEEPING.match(marker)]
    if len(common) < 2 or (events["code"] != UNKNOWN).any():
        return None
    return {"target": common[1], "nontarget": common[0]}


def _kinds_of_stimulus(events: pd.DataFrame) -> pd.Series:
    """Count the markers that are frequent enough to be classes, the commonest first."""
    markers = events["marker"][may_be_stimuli(events)]
    counts = markers[~markers.str.match(r"(?i)$|response/")].value_counts()
    return counts[counts >= _LEAST_OF_A_CLASS]


def _unlabelled_kinds(events: pd.DataFrame) -> list[str]:
    """Return the frequent markers that a file's own labels leave out, unless it is a speller's."""
    if (events["code"] != UNKNOWN).any():
        return []
    labelled = (events["label"] != UNKNOWN) | (labels_from_names(events["marker"]) != UNKNOWN)
    return [] if labelled.all() else list(_kinds_of_stimulus(events[~labelled]).index)


def _weigh_more_classes(
    events: pd.DataFrame, kinds: pd.Series, two: dict[str, Any], all_cut: bool
) -> tuple[dict[str, Any], str]:
    """Choose between a class for each kind of event and two of them, and say what else there is."""
    is_all = len(kinds) == events["marker"][may_be_stimuli(events)].nunique()
    classes = "all" if is_all else sorted(kinds.index, key=natural_key)
    # Someone who cut epochs meant them all. In a Raw, a rare marker is more likely a target.
    if all_cut or kinds.iloc[1] > kinds.iloc[0] / 2:
        return {"classes": classes}, (
            f"There are {len(kinds)} kinds of event. If some are no stimuli, list the others in "
            "data.classes. To tell them all apart:"
        )
    lost = kinds.drop(list(two.values()), errors="ignore")
    return two, (
        f"The file does not name its targets. This guess from the counts leaves out {lost.sum()} "
        f"of {kinds.sum()} events ({abridged(list(lost.index), 8)}). To tell all kinds apart, put "
        f"{shell.join([f'data.classes={_hydra_value(classes)}'])} in place of data.target and "
        "data.nontarget:"
    )


def _show(console: Console, recording: Recording, options: ReadOptions) -> None:
    signal = recording.signal
    if isinstance(signal, mne.BaseEpochs):
        length = f"{len(signal)} epochs from {signal.tmin:.3f} to {signal.tmax:.3f} s"
    else:
        length = f"{signal.duration:.1f} s"
    console.print(_printable(recording.name), style="bold")
    console.print(f"  {len(signal.ch_names)} channels at {signal.info['sfreq']:g} Hz, {length}")
    for line in _timing(recording):
        console.print(f"  {line}")
    types = np.array(signal.get_channel_types())
    for kind in dict.fromkeys(types):
        picks = np.flatnonzero(types == kind)
        names = np.array([_printable(signal.ch_names[pick]) for pick in picks])
        console.print(f"  {kind} ({len(picks)}): {', '.join(names)}")
        if kind in _UNITS:
            console.print(f"    {_amplitude(names, amplitudes(signal, picks), *_UNITS[kind])}")
    console.print(_marker_table(recording.events) if len(recording.events) else "  No events.")
    brain = np.flatnonzero(np.isin(types, list(_UNITS))).tolist()
    dropouts = find_dropouts(recording, brain).notes if brain else []
    try:
        if len(recording.events):
            stimuli = select_events(recording, options, need_labels=options.target is not None)
            console.print(_printable(_summary(stimuli)))
            recording = stimuli if (stimuli.events["label"] != UNKNOWN).any() else recording
    finally:  # a note may explain why a marker was not found
        for note in recording.notes + dropouts:
            console.print(f"  Note: {_printable(note)}", style="yellow")
        console.print()


def _timing(recording: Recording) -> list[str]:
    """Describe the clock's jitter and drift, and list the gaps."""
    lines, lost = [], {}
    if isinstance(recording, TimedRecording):
        timing, sfreq = recording.timing, recording.signal.info["sfreq"]
        lost = dict(zip((timing.breaks / sfreq).tolist(), timing.missing, strict=True))
        drift = 1 / (timing.step * sfreq) - 1
        bursts = f", in bursts of {timing.burst} samples" * (timing.burst > 1)
        lines.append(
            f"timestamps: jitter {timing.jitter * 1e3:.2f} ms (SD){bursts}; "
            f"drift {round(drift * 1e6):+d} ppm ({1 / timing.step:.3f} Hz by their clock)"
            if timing.stamped
            else "no timestamps; the sample counter tells of lost samples"
        )
    gaps = [
        f"{gap:.2f} s" + (f" ({lost[gap]:.3f} s lost)" if lost.get(gap, 0) > 0 else "")
        for gap in recording.gaps[:_MOST_GAPS]
    ]
    if more := len(recording.gaps) - len(gaps):
        gaps.append(f"and {more} more")
    if gaps or lines:
        lines.append(f"gaps ({len(recording.gaps)}): at {', '.join(gaps)}" if gaps else "no gaps")
    return lines


def _amplitude(names: np.ndarray, sizes: np.ndarray, unit: str, scale: float) -> str:
    live = sizes[sizes > 0] * scale
    parts = [f"flat or empty: {', '.join(names[~(sizes > 0)])}"] if len(live) < len(sizes) else []
    if len(live):
        spread = f"{live.min():.4g} to {live.max():.4g}"
        parts.insert(0, f"amplitude {np.median(live):.4g} {unit} (robust SD; channels {spread})")
    return "; ".join(parts)


def _marker_table(events: pd.DataFrame) -> Table:
    table = Table("marker", box=None, padding=(0, 0, 0, 2))
    for title in ("count", "first (s)", "last (s)"):
        table.add_column(title, justify="right")
    groups = events.groupby("marker")["onset"].agg(["size", "min", "max"])
    shown = groups.nlargest(_MOST_ROWS, "size")
    for marker in sorted(shown.index, key=natural_key):
        count, first, last = shown.loc[marker]
        name = Text(_printable(marker)[:200] or "(unnamed)", overflow="fold")
        table.add_row(name, f"{count:.0f}", f"{first:.2f}", f"{last:.2f}")
    if len(groups) > len(shown):
        table.add_row(f"and {len(groups) - len(shown)} rarer markers")
    return table


def _summary(stimuli: Recording) -> str:
    events, codebook = stimuli.events, stimuli.codebook
    labelled = (events["label"] != UNKNOWN).any()
    counts = count_classes(events["label"].to_numpy(), stimuli.classes)
    text = f"  {counts}" if labelled else "  No labels"
    if codebook is None or (events["code"] == UNKNOWN).any():
        return text
    groups = [group for _, group in events.groupby("selection")]
    text += (
        f"; {len(groups)} selections among {len(codebook.symbols)} symbols, "
        f"{events['repetition'].max() + 1} repetitions"
    )
    if labelled:
        found = [codebook.attended(group["code"], group["label"].to_numpy()) for group in groups]
        symbols = ["·" if index is None else codebook.symbols[index] for index in found]
        text += f", spelling {as_text(symbols)}"
    return text


def _printable(text: str | Path) -> str:
    """Keep a file's control characters away from the terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(text))
