"""`stacnn predict`."""

from pathlib import Path

from stacnn.cli.inspect import parse_override
from stacnn.decoder import Decoder
from stacnn.evaluation.metrics import epoch_metrics
from stacnn.paradigms.codebook import as_text
from stacnn.reporting import console as terminal
from stacnn.reporting.tables import write_csv, write_predictions
from stacnn.spelling.predictions import with_numbered_labels
from stacnn.utils.errors import StacnnError


def predict_files(
    decoder: Decoder, files: list[str], overrides: list[str], out: Path, overwrite: bool
) -> None:
    if (out / "config.yaml").exists():
        raise StacnnError(f"{out} holds a training run's own predictions. Choose another --out.")
    if (out / "predictions.csv").exists() and not overwrite:
        raise StacnnError(f"{out} already holds predictions. Choose another --out, or --overwrite.")
    prediction = decoder.predict(files, reading=dict(map(parse_override, overrides)))
    (out / "symbols.csv").unlink(missing_ok=True)
    write_csv(prediction.dropped, out / "dropped.csv")
    write_predictions(prediction.epochs.assign(fold=0), prediction.selections, out)

    console = terminal.make_console()
    terminal.show_dropped(console, prediction.dropped)
    terminal.show_notes(console, prediction.notes)
    auc = epoch_metrics(with_numbered_labels(prediction.epochs, prediction.classes))["auc"]
    scored = "" if auc is None else f", AUC {auc:.3f}"
    terminal.say(console, f"Scored {len(prediction.epochs)} epochs{scored}")
    if prediction.selections is not None:
        for file, own in prediction.selections.groupby("file", sort=False):
            terminal.say(console, f"{file}: {as_text(list(own['decoded']), prediction.symbols)}")
    terminal.say(console, f"Results are in {out}")
