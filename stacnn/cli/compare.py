"""`stacnn compare`: tables of subjects by models, from finished runs."""

from pathlib import Path

from stacnn.run.comparison import compare


def compare_runs(
    folders: list[Path],
    out: Path | None,
    labels: list[str] | None = None,
    baseline: str | None = None,
) -> None:
    """Print the comparison of the runs in or under `folders`, and write all of it into `out`."""
    if labels is not None and len(labels) == 1:
        labels = [label.strip() for label in labels[0].split(",")]
    print(compare(folders, labels=labels, baseline=baseline, out=out))
    if out is None:
        print("For all metrics, the figures and LaTeX, add --out DIR.")
    else:
        print(f"All metrics are in {out / 'comparison.html'}")
