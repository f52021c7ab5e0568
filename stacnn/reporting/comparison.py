"""A comparison of runs as text, HTML, LaTeX, CSV and figures."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from stacnn.evaluation.comparison import Metric, Tables
from stacnn.reporting.canvas import styled
from stacnn.reporting.comparison_figures import comparison_figures
from stacnn.reporting.page import render, write_page
from stacnn.reporting.tables import write_csv
from stacnn.reporting.wording import MISSING, cell, heading
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import atomic_path, write_text

_FORMATS = ("png", "pdf", "svg")
FILES = (
    *("comparison.txt", "comparison.html", "comparison.tex"),
    *(f"{name}.{kind}" for name in ("comparison", "curves", "training") for kind in _FORMATS),
    *("summary.csv", "runs.csv", "tests.csv", "anova.csv", "intervals.csv", "subject_tests.csv"),
    *("ranking.csv", "settings.csv"),
)
_MOST_ROWS = 12  # of a table of tests in the terminal
_TEXT_WIDTH = 160
_LATEX_SIGNS = {MISSING: "--", "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


@dataclass
class Section:
    """A table as it is shown in any format: its cells are text."""

    title: str
    table: pd.DataFrame
    remark: str = ""


def sections(tables: Tables, brief: bool = False) -> list[Section]:
    """Return the tables in reading order. `brief` keeps the main metrics and shortens the tests."""
    found = []
    if len(tables.ranking):
        found += [_choice(*family) for family in tables.ranking.groupby("family", sort=False)]
    for metric in tables.main_metrics if brief else tables.metrics.values():
        name = heading(metric.name, False)
        found.append(_scores(metric))
        if metric.tests is not None:
            tests = metric.tests.drop(columns=["t_p", "wilcoxon_p"])
            title, anova = f"Paired tests of {name} over subjects", _describe_anova(metric.anova)
            found.append(_tests(title, tests, anova, brief))
        if metric.subject_tests is not None and not (brief and metric.tests is not None):
            title = f"Paired tests of {name} within each subject"
            found.append(_tests(title, metric.subject_tests, "", brief))
    if tables.simulated:
        for section in found:
            section.title += " (simulated data)"
    spelt_out = all(
        f"{key}={value}" in str(name)
        for name, row in tables.settings.iterrows()
        for key, value in row.dropna().items()
    )
    if not spelt_out:
        settings = tables.settings.map(cell).rename_axis("Model").reset_index()
        found.append(Section("Settings that differ", settings))
    return found


def as_text(tables: Tables, brief: bool = False) -> str:
    width = shutil.get_terminal_size((_TEXT_WIDTH, 0)).columns if brief else _TEXT_WIDTH
    blocks = []
    for section in sections(tables, brief):
        # Names are never cropped: a table that is too wide goes on below.
        table = section.table.set_index(section.table.columns[0])
        table = table.rename_axis(index=None, columns=section.table.columns[0])
        text = table.to_string(line_width=width)
        blocks.append("\n".join(filter(None, [section.title, text, section.remark])))
    return "\n\n".join(filter(None, [*blocks, "\n".join(tables.notes)])) + "\n"


def as_html(tables: Tables) -> str:
    """Return the main tables as a fragment, for a notebook."""
    return render("comparison_tables.html", sections=sections(tables, True), notes=tables.notes)


def as_latex(tables: Tables) -> str:
    blocks = ["% Needs \\usepackage{booktabs}"]
    for section in sections(tables):
        # Settings hold any sign, so the caption is escaped in the same way as a cell.
        caption = pd.DataFrame([f"{section.title}. {section.remark}".strip()])
        caption = caption.style.format(escape="latex").hide().hide(axis=1).to_string().strip()
        styler = section.table.style.hide().format(escape="latex")
        text = styler.format_index(escape="latex", axis=1).to_latex(
            column_format="l".ljust(section.table.shape[1], "r"),
            caption=caption,
            hrules=True,
            position_float="centering",
        )
        for sign, command in _LATEX_SIGNS.items():
            text = text.replace(sign, command)
        blocks.append(text)
    return "\n".join(blocks)


def write_comparison(tables: Tables, out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise StacnnError(f"--out must be a folder, but {out} is a file.")
    if taken := [name for name in FILES if (out / name).exists()]:
        raise StacnnError(f"{out} already holds {taken[0]}. Choose another --out, or remove it.")
    figures = []
    for name, plot in comparison_figures(tables).items():
        with styled():
            figure = plot.draw()
            for kind in _FORMATS:
                with atomic_path(out / f"{name}.{kind}") as partial:
                    figure.savefig(partial, format=kind)
        figures.append(((out / f"{name}.png").read_bytes(), plot.title, plot.caption))
    write_text(out / "comparison.txt", as_text(tables))
    write_text(out / "comparison.tex", as_latex(tables))
    write_page(
        "comparison.html",
        out / "comparison.html",
        sections=sections(tables),
        figures=figures,
        notes=tables.notes,
        runs=tables.runs,
        simulated=tables.simulated,
    )
    files = {"runs": tables.runs, "ranking": tables.ranking}
    files["settings"] = tables.settings.reset_index() if tables.settings.size else pd.DataFrame()
    for name in ("summary", "tests", "intervals", "subject_tests"):
        files[name] = _stack({key: getattr(m, name) for key, m in tables.metrics.items()})
    anovas = {key: pd.DataFrame([m.anova]) for key, m in tables.metrics.items() if m.anova}
    for name, table in (files | {"anova": _stack(anovas)}).items():
        if len(table):
            write_csv(table, out / f"{name}.csv")


def _choice(family: str, ranking: pd.DataFrame) -> Section:
    best = ranking.iloc[0]
    remark = f"Validation chooses {best['model']}."
    if "test_auc" in ranking and pd.notna(best["test_auc"]):
        remark += (
            f" Its test AUC, {cell(best['test_auc'])}, is the result. Choosing by the test scores "
            "would overstate it."
        )
    table = ranking.drop(columns=["family", "chosen"]).map(cell).rename(columns=heading)
    return Section(f"Settings of {family}, ranked by validation", table, remark)


def _scores(metric: Metric) -> Section:
    table, remarks = metric.summary.map(cell), []
    if metric.intervals is not None:
        for row in metric.intervals.itertuples():
            place = table.index[table["subject"] == row.subject][
                -1 if row.unit == "subjects" else 0
            ]
            table.loc[place, row.model] += f" [{cell(row.low)}, {cell(row.high)}]"
        for unit, sizes in metric.intervals.groupby("unit", sort=False)["n"]:
            span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
            remarks.append(f"{span} {unit}" + (" for the mean" if unit == "subjects" else ""))
    remark = f"In brackets: 95% confidence intervals, from {', or '.join(remarks)}."
    return Section(f"Test {heading(metric.name, False)}", table, remark if remarks else "")


def _tests(title: str, tests: pd.DataFrame, remark: str, brief: bool) -> Section:
    if brief and len(tests) > _MOST_ROWS:
        remark = f"These are {_MOST_ROWS} of {len(tests)} pairs; a baseline gives fewer. {remark}"
        tests = tests.head(_MOST_ROWS)
    return Section(title, tests.map(cell).rename(columns=heading), remark.strip())


def _describe_anova(anova: dict[str, float]) -> str:
    if pd.isna(anova["F"]):
        return "The differences are the same for every subject, so there is no ANOVA."
    F, p, corrected = (cell(anova[key]) for key in ("F", "p", "p_corrected"))
    return (
        f"Repeated-measures ANOVA: F({anova['df1']}, {anova['df2']}) = {F}, p = {p}; "
        f"with Greenhouse-Geisser correction, p = {corrected}."
    )


def _stack(tables: dict[str, pd.DataFrame | None]) -> pd.DataFrame:
    present = {name: table for name, table in tables.items() if table is not None}
    if not present:
        return pd.DataFrame()
    return pd.concat(present, names=["metric"]).reset_index(level="metric")
