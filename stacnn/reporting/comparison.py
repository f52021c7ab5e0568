"""A comparison of runs as text, CSV, a figure and HTML."""

from pathlib import Path

import pandas as pd

from stacnn.common.errors import StacnnError
from stacnn.common.files import atomic_path, write_text
from stacnn.evaluation.comparison import Comparison, Metric
from stacnn.reporting.canvas import png
from stacnn.reporting.page import write_page
from stacnn.reporting.performance import comparison_figure
from stacnn.reporting.tables import write_csv
from stacnn.reporting.wording import cell, heading

FILES = (
    *("comparison.txt", "comparison.html", "comparison.png"),
    *("summary.csv", "runs.csv", "tests.csv", "anova.csv"),
)


def write_comparison(comparison: Comparison, out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise StacnnError(f"--out must be a folder, but {out} is a file.")
    if taken := [name for name in FILES if (out / name).exists()]:
        raise StacnnError(f"{out} already holds {taken[0]}. Choose another --out, or remove it.")
    tables = {metric.name: metric.scores for metric in comparison.headline}
    image = png(comparison_figure, tables, comparison.simulated)
    with atomic_path(out / "comparison.png") as partial:
        partial.write_bytes(image)
    write_text(out / "comparison.txt", as_text(comparison, comparison.metrics))
    write_page(
        "comparison.html",
        out / "comparison.html",
        comparison=comparison,
        simulated=comparison.simulated,
        image=image,
        describe_anova=_describe_anova,
    )
    write_csv(comparison.runs, out / "runs.csv")
    write_csv(_stack({m.name: m.summary for m in comparison.metrics}), out / "summary.csv")
    if tested := [metric for metric in comparison.metrics if metric.tests is not None]:
        write_csv(_stack({m.name: m.tests for m in tested}), out / "tests.csv")
        write_csv(_stack({m.name: pd.DataFrame([m.anova]) for m in tested}), out / "anova.csv")


def as_text(comparison: Comparison, metrics: list[Metric]) -> str:
    blocks = []
    for metric in metrics:
        title = heading(metric.name) + (" (simulated data)" if comparison.simulated else "")
        blocks.append(f"{title}\n{metric.summary.map(cell).to_string(index=False)}")
        if metric.tests is not None:
            tests = metric.tests.drop(columns=["t_p", "wilcoxon_p"]).rename(columns=heading)
            blocks += [tests.map(cell).to_string(index=False), _describe_anova(metric.anova)]
    return "\n\n".join([*blocks, *comparison.notes]) + "\n"


def _describe_anova(anova: dict[str, float]) -> str:
    if pd.isna(anova["F"]):
        return "The differences are the same for every subject, so there is no ANOVA."
    F, p, corrected = (cell(anova[key]) for key in ("F", "p", "p_corrected"))
    return (
        f"Repeated-measures ANOVA: F({anova['df1']}, {anova['df2']}) = {F}, p = {p}; "
        f"with Greenhouse-Geisser correction, p = {corrected}."
    )


def _stack(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["metric"]).reset_index(level="metric")
