import json
import subprocess
import sys

import pandas as pd
import pytest
from scipy import stats

from stacnn.cli.compare import compare_runs
from stacnn.common.errors import StacnnError
from stacnn.evaluation.comparison import compare

AUC = {"cnn": [0.70, 0.80, 0.75], "sta_cnn": [0.74, 0.81, 0.82]}


def result(model, subject="1", auc=0.8, seed=0, options=(), test_set=None, **changes):
    scores = {"auc": auc, "f1": None, "test_fingerprint": test_set or f"epochs of {subject}"}
    overrides = [f"model={model}", f"seed={seed}", f"data.subject={subject}", *options]
    about = {"model": model, "data": "rsvp", "seed": seed, "simulated": True}
    return {**about, "overrides": overrides, "subjects": {subject: scores}, **changes}


def save(folder, results):
    for number, content in enumerate(results):
        (folder / str(number)).mkdir(parents=True)
        (folder / str(number) / "metrics.json").write_text(json.dumps(content))
    return folder


def compared(*results):
    return compare({f"run{number}": content for number, content in enumerate(results)})


def test_a_sweep_becomes_a_table_with_tests_over_subjects(tmp_path, capsys):
    results = [
        result(model, subject, auc + offset, seed)
        for model, aucs in AUC.items()
        for subject, auc in zip(("2", "10", "=<i>"), aucs, strict=True)
        for seed, offset in enumerate((-0.01, 0.01))
    ]
    sweep, out = save(tmp_path / "sweep", results), tmp_path / "out"
    compare_runs([sweep, sweep / "0"], out)

    summary = pd.read_csv(out / "summary.csv", index_col="subject")
    assert list(summary.index) == ["2", "10", "'=<i>", "mean", "SD", "SD between seeds"]
    assert summary["cnn"].tolist() == pytest.approx([*AUC["cnn"], 0.75, 0.05, 0.0002**0.5])
    tests = pd.read_csv(out / "tests.csv")
    assert tests["n"].item() == 3
    assert tests["t_p"].item() == pytest.approx(stats.ttest_rel(*AUC.values()).pvalue)
    assert pd.read_csv(out / "anova.csv")["F"].item() == pytest.approx(tests["t"].item() ** 2)
    assert "<i>" not in (out / "comparison.html").read_text()
    assert "AUC (simulated data)" in capsys.readouterr().out
    with pytest.raises(StacnnError, match="already holds"):
        compare_runs([sweep], out)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (result("eegnet", test_set="other epochs"), "run0 and run1 cannot be paired"),
        (result("cnn", seed=1, test_set="other epochs"), "test sets differ"),
        (result("eegnet", subject="2"), "cnn on 1; eegnet on 2"),
        (result("eegnet", data="matrix"), "No subject has a score from every model"),
        (result("eegnet", simulated=False), "run0 is simulated and run1 is not"),
    ],
)
def test_runs_on_different_test_sets_are_not_paired(other, message):
    with pytest.raises(StacnnError, match=message):
        compared(result("cnn"), other)


def test_settings_of_one_model_are_columns_and_not_seeds():
    runs = [result("cnn", options=[f"training.lr={lr}", "data.clip=3"]) for lr in (0.1, 0.2)]
    comparison = compared(*runs)
    assert list(comparison.metrics[0].scores) == ["cnn training.lr=0.1", "cnn training.lr=0.2"]
    assert comparison.metrics[0].tests is None


def test_a_sweep_over_files_has_a_row_for_each():
    runs = [result(m, "", options=[f"data.files={f}"], test_set=f) for m in AUC for f in "ab"]
    assert list(compared(*runs).metrics[0].scores.index) == ["a", "b"]


def test_means_cover_only_subjects_that_every_model_has():
    runs = [result(model, subject) for model in AUC for subject in "12"]
    comparison = compared(*runs, result("cnn", "3", auc=0.1))
    assert comparison.metrics[0].summary.set_index("subject").loc["mean", "cnn"] == 0.8
    assert any("2 of 3 subjects" in note for note in comparison.notes)


def test_stages_get_tables_of_their_own():
    comparison = compared(result("cnn", stages={"1": {"f1": 0.6}, "2": {"f1": 0.5}}))
    scores = {metric.name: metric.scores.iloc[0, 0] for metric in comparison.metrics}
    assert scores == {"auc": 0.8, "stage_1_f1": 0.6, "stage_2_f1": 0.5}


@pytest.mark.parametrize("content", [None, "{", "[]", '{"auc": 1}'])
def test_a_folder_without_a_run_is_named(tmp_path, content):
    if content:
        (tmp_path / "metrics.json").write_text(content)
    with pytest.raises(StacnnError, match=tmp_path.name):
        compare_runs([tmp_path], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_comparing_does_not_load_torch():
    code = "import sys, stacnn.cli.compare; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
