"""What a run says in the terminal."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stacnn.reporting.wording import cell, heading, over_time_summary, stopping_summary

_MOST_ROWS = 24
_MOST_NOTES = 20
_MOST_LETTERS = 200
_EPOCH_FIGURES = ("auc", "accuracy", "balanced_accuracy", "f1")


def make_console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(console: Console, text: str, style: str | None = None) -> None:
    console.print(text, style=style, soft_wrap=True)


def show_table(console: Console, frame: pd.DataFrame, title: str) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in frame:
        numeric = pd.api.types.is_numeric_dtype(frame[column])
        table.add_column(
            Text(heading(column)), justify="right" if numeric else "left", overflow="fold"
        )
    for row in frame.head(_MOST_ROWS).itertuples(index=False):
        table.add_row(*(Text(cell(value)) for value in row))
    say(console, f"\n{title}", "bold")
    console.print(table)
    if len(frame) > _MOST_ROWS:
        say(console, f"and {len(frame) - _MOST_ROWS} more rows")


def show_sources(console: Console, sources: pd.DataFrame, simulated: bool) -> None:
    empty = [name for name in ("run", "part", "unlabelled") if not sources[name].any()]
    show_table(console, sources.drop(columns=empty), "Read (simulated)" if simulated else "Read")


def show_dropped(console: Console, dropped: pd.DataFrame) -> None:
    for (file, reason), group in list(dropped.groupby(["file", "reason"], sort=False))[:_MOST_ROWS]:
        onsets = ", ".join(f"{onset:.2f}" for onset in group["onset"][:6])
        more = " and later" if len(group) > 6 else ""
        say(console, f"Dropped {len(group)} of {file}: {reason} (at {onsets} s{more})")


def show_notes(console: Console, notes: Iterable[str]) -> None:
    notes = list(notes)
    for note in notes[:_MOST_NOTES]:
        say(console, f"Warning: {note}" if "Check " in note else f"Note: {note}", "yellow")
    if len(notes) > _MOST_NOTES:
        say(console, f"and {len(notes) - _MOST_NOTES} more notes", "yellow")


def show_result(console: Console, metrics: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    mark = " (simulated)" if metrics["simulated"] else ""
    parts = {
        f"{kind} {name}": figures
        for kind in ("subject", "stage", "fold")
        if 1 < len(found := metrics[f"{kind}s"]) <= (10 if kind == "fold" else _MOST_ROWS - 1)
        and not (kind == "fold" and len(found) == len(metrics["subjects"]))
        for name, figures in found.items()
    }
    keys = [
        key for key in (*_EPOCH_FIGURES, "symbol_accuracy", "itr") if metrics.get(key) is not None
    ]
    rows = [
        {"test": name, "n_epochs": figures["n_epochs"], **{key: figures.get(key) for key in keys}}
        for name, figures in {"all": metrics, **parts}.items()
    ]
    if metrics["n_epochs"]:  # pretraining tests nothing
        show_table(console, pd.DataFrame(rows), f"{metrics['model']}, {metrics['protocol']}{mark}")
    if classes := metrics.get("classes"):
        confusion = pd.DataFrame(metrics["confusion"], classes, [f"as {name}" for name in classes])
        show_table(console, confusion.reset_index(names="class"), f"Decisions{mark}")
    for name, table in tables.items():
        show_table(console, table, heading(name) + mark)
    console.print()
    if chance := metrics["chance"]:
        bounds = ", ".join(f"{heading(key)} {cell(v['bound95'])}" for key, v in chance.items())
        say(console, f"Chance reaches, one time in twenty: {bounds}")
    if "over_time" in metrics:
        say(console, f"Over time: {over_time_summary(metrics['over_time'])}")
    if metrics.get("n_selections"):
        _show_symbols(console, metrics)
    if metrics["verdict"]:
        say(console, f"Warning: {metrics['verdict']}", "bold red")


def _show_symbols(console: Console, metrics: dict[str, Any]) -> None:
    say(console, f"Decoded: {metrics['decoded_text'][:_MOST_LETTERS]}")
    if metrics["target_text"] is not None:
        say(console, f"Target:  {metrics['target_text'][:_MOST_LETTERS]}")
    stopping = metrics["dynamic_stopping"]
    if stopping.get("text") is not None:
        say(console, f"Typed:   {stopping['text'][:_MOST_LETTERS]} (stopping early)")
    if stopping.get("revised_text") not in (None, stopping.get("text")):
        say(console, f"Revised: {stopping['revised_text'][:_MOST_LETTERS]}")
    if len(curve := metrics["symbol_accuracy_by_repetition"]) > 1:
        say(console, f"Symbol accuracy by repetition: {' '.join(f'{x:.2f}' for x in curve)}")
    say(console, stopping_summary(stopping))
    if stopping.get("language"):
        say(console, "All other figures are without the language prior.")
    if metrics["itr"] is not None or stopping.get("symbols_per_minute") is not None:
        say(console, f"Rates count a pause of {metrics['pause']:.1f} s.")
