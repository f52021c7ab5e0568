import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from sklearn.metrics import roc_auc_score

import stacnn
from stacnn.cli.main import main
from stacnn.utils.config import compose
from stacnn.utils.errors import StacnnError
from tests.runs import TINY, table, train

AUC = {"cnn": [0.70, 0.80, 0.75], "sta_cnn": [0.74, 0.81, 0.82]}


def result(model, subject="1", auc=0.8, seed=0, options=(), test_set=None, **changes):
    scores = {"auc": auc, "f1": None, "test_fingerprint": test_set or f"epochs of {subject}"}
    overrides = [f"model={model}", f"seed={seed}", f"data.subject={subject}", *options]
    about = {"model": model, "data": "rsvp", "seed": seed, "simulated": True}
    return {**about, "overrides": overrides, "subjects": {subject: scores}, **changes}


def configured(model="cnn", changes=None, recipe="default", **about):
    """A result with the resolved config of these changes, by group."""
    return result(model, **about) | {
        "config": compose({"model": model, "data": "rsvp", "training": recipe}, changes)
    }


def save(folder, results):
    for number, content in enumerate(results):
        (run := folder / f"run{number}").mkdir(parents=True)
        (run / "metrics.json").write_text(json.dumps(content))
        if "config" in content:
            (run / "config.yaml").write_text(yaml.safe_dump(content["config"]))
    return folder


@pytest.fixture
def compared(tmp_path_factory, monkeypatch):
    def compare(*results, **options):
        monkeypatch.chdir(save(tmp_path_factory.mktemp("runs"), results))
        return stacnn.compare([f"run{number}" for number in range(len(results))], **options)

    return compare


def test_a_sweep_becomes_a_table_with_tests_over_subjects(tmp_path, capsys):
    results = [
        result(model, subject, auc + offset, seed)
        for model, aucs in AUC.items()
        for subject, auc in zip(("2", "10", "=<i>"), aucs, strict=True)
        for seed, offset in enumerate((-0.01, 0.01))
    ]
    sweep, out = save(tmp_path / "sweep", results), tmp_path / "out"
    main(["compare", str(sweep), str(sweep / "run0"), "--out", str(out)])

    summary = pd.read_csv(out / "summary.csv", index_col="subject")
    assert list(summary.index) == ["2", "10", "'=<i>", "mean", "SD", "SD between seeds"]
    assert summary["cnn"].tolist() == pytest.approx([*AUC["cnn"], 0.75, 0.05, 0.0002**0.5])
    tests = pd.read_csv(out / "tests.csv")
    assert tests["n"].item() == 3
    assert tests["t_p"].item() == pytest.approx(stats.ttest_rel(*AUC.values()).pvalue)
    assert pd.read_csv(out / "anova.csv")["F"].item() == pytest.approx(tests["t"].item() ** 2)
    assert "<i>" not in (out / "comparison.html").read_text()
    said = capsys.readouterr().out
    assert "Test AUC (simulated data)" in said
    assert "With 3 subjects, Wilcoxon's test cannot reach p < 0.05" in said
    assert "that takes 6" in said  # 2 / 2**5 is 0.0625
    mean = pd.read_csv(out / "intervals.csv").iloc[0]
    assert (mean.low, mean.high) == pytest.approx(
        stats.ttest_1samp(AUC["cnn"], 0).confidence_interval()
    )
    assert (out / "comparison.pdf").read_bytes().startswith(b"%PDF")
    assert ">sta_cnn</text>" in (out / "comparison.svg").read_text()
    latex = (out / "comparison.tex").read_text()
    assert r"subject & cnn & sta\_cnn \\" in latex
    assert r"=\textless{}i\textgreater{} & 0.750 & 0.820 \\" in latex
    with pytest.raises(StacnnError, match="already holds"):
        stacnn.compare(sweep, out=out)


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
def test_runs_on_different_test_sets_are_not_paired(compared, other, message):
    with pytest.raises(StacnnError, match=message):
        compared(result("cnn"), other)


def test_settings_of_one_model_are_columns_and_not_seeds(compared):
    runs = [result("cnn", options=[f"training.lr={lr}", "data.clip=3"]) for lr in (0.1, 0.2)]
    comparison = compared(*runs)
    assert list(comparison.metrics["auc"].scores) == ["cnn training.lr=0.1", "cnn training.lr=0.2"]
    assert comparison.metrics["auc"].tests is None


def test_a_sweep_over_files_has_a_row_for_each(compared):
    runs = [result(m, "", options=[f"data.files={f}"], test_set=f) for m in AUC for f in "ab"]
    assert list(compared(*runs).metrics["auc"].scores.index) == ["a", "b"]


def test_means_cover_only_subjects_that_every_model_has(compared):
    runs = [result(model, subject) for model in AUC for subject in "12"]
    comparison = compared(*runs, result("cnn", "3", auc=0.1))
    assert comparison.metrics["auc"].summary.set_index("subject").loc["mean", "cnn"] == 0.8
    assert any("2 of 3 subjects" in note for note in comparison.notes)


def test_stages_get_tables_of_their_own(compared):
    comparison = compared(result("cnn", stages={"1": {"f1": 0.6}, "2": {"f1": 0.5}}))
    scores = {metric.name: metric.scores.iloc[0, 0] for metric in comparison.metrics.values()}
    assert scores == {"auc": 0.8, "stage_1_f1": 0.6, "stage_2_f1": 0.5}


@pytest.mark.parametrize("content", [None, "{", "[]", '{"auc": 1}'])
def test_a_folder_without_a_run_is_named(tmp_path, content):
    if content:
        (tmp_path / "metrics.json").write_text(content)
    with pytest.raises(StacnnError, match=tmp_path.name):
        stacnn.compare([tmp_path], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_columns_go_by_the_resolved_config_and_not_by_the_words_typed(compared):
    spelt_out = {"changes": {"data": {"tmin": 0, "cache": False}}, "options": ["data.tmin=0"]}
    assert list(compared(configured(), configured(**spelt_out, seed=1)).scores) == ["cnn"]
    from_a_file = configured(changes={"model": {"dropout": 0.123456789}})
    assert list(compared(configured(), from_a_file).scores) == [
        "cnn model.dropout=null",
        "cnn model.dropout=0.123",
    ]


def test_a_recipe_stands_for_its_keys_and_a_long_name_becomes_a_number(compared):
    paper = configured(recipe="paper", options=["training=paper"])
    assert list(compared(configured(), paper).scores) == [
        "cnn training=default",
        "cnn training=paper",
    ]
    many = {"training": {"weight_decay": 0.5, "batch_size": 8, "check_every": 7, "fine_tune": 0.1}}
    comparison = compared(configured(), configured(changes=many))
    assert list(comparison.scores) == ["cnn #1", "cnn #2"]
    assert comparison.settings.loc["cnn #2", "training.check_every"] == "7"
    assert "training.check_every" in str(comparison)


def test_a_setting_that_one_model_alone_was_given_is_in_its_name(compared):
    control = {"changes": {"training": {"shuffle_labels": True}}}
    shuffled = configured("eegnet", **control, options=["training.shuffle_labels=true"])
    assert list(compared(configured(), shuffled).scores) == [
        "cnn",
        "eegnet training.shuffle_labels=true",
    ]


def test_validation_chooses_among_settings_whatever_the_test_says(compared):
    runs = [
        result("cnn", auc=test, options=[f"training.lr={lr}"], validation_auc=validation)
        for lr, validation, test in [(0.1, 0.6, 0.9), (0.2, 0.8, 0.7), (0.3, 0.7, 0.8)]
    ]
    comparison = compared(*runs, result("eegnet", validation_auc=0.99))
    assert comparison.chosen == {"cnn": "cnn training.lr=0.2"}
    assert comparison.ranking["test_auc"].tolist() == [0.7, 0.8, 0.9]
    for shown in (str(comparison), comparison._repr_html_()):
        assert "chooses cnn training.lr=0.2. Its test AUC, 0.700, is the result" in shown
    assert "optimistic" not in str(comparison)
    assert "nested search" in str(compared(*(run | {"protocol": "kfold"} for run in runs)))


@pytest.mark.parametrize(
    ("key", "scores", "reason"),
    [
        ("training.validation_fraction", (0.6, 0.7), "validated on different data"),
        ("protocol.stop_threshold", (0.6, 0.6), "are equal"),
        ("training.lr", (0.6, None), "no subject has a validation score"),
    ],
)
def test_validation_makes_no_choice_that_it_cannot_back(compared, key, scores, reason):
    runs = [result("cnn", options=[f"{key}=0.{n}"], validation_auc=v) for n, v in enumerate(scores)]
    comparison = compared(*runs)
    assert not comparison.chosen
    assert reason in str(comparison)


def test_labels_and_a_baseline(compared, capsys):
    runs = [result(model, subject) for model in ("cnn", "sta_cnn", "eegnet") for subject in "12"]
    for labels in (list("ABC"), list("AABBCC"), {"cnn": "A", "sta_cnn": "B", "eegnet": "C"}):
        for baseline in ("B", "run3"):
            tests = compared(*runs, labels=labels, baseline=baseline).metrics["auc"].tests
            assert tests[["first", "second"]].to_numpy().tolist() == [["A", "B"], ["C", "B"]]
    main(["compare", ".", "--labels", "data.x=1", "B", "C", "--baseline", "data.x=1"])
    assert "data.x=1" in capsys.readouterr().out
    assert list(compared(runs[0], runs[0], labels=["old", "new"]).scores) == ["old", "new"]
    for wrong in (list("AB"), list("AAB")):
        with pytest.raises(StacnnError, match=r"Give 3 different labels.*cnn; sta_cnn; eegnet"):
            compared(*runs, labels=wrong)
    with pytest.raises(StacnnError, match="Did you mean 'eegnet'"):
        compared(*runs, baseline="egnet")


def test_runs_on_changed_recordings_do_not_pass_for_seeds(compared):
    runs = [result("cnn", seed=n, data_fingerprint=f"signal {n}") for n in range(2)]
    assert "read different recordings" in str(compared(*runs))


def test_two_runs_on_one_person_get_intervals_a_paired_test_and_overlaid_curves(tmp_path):
    words = [*TINY, "data=matrix", "protocol=learning_curve", "protocol.sizes=[0.5,1.0]"]
    words += ["data.simulation.repetitions=3", "logger=none"]
    train(tmp_path / "real", *words)
    train(tmp_path / "shuffled", *words, "training.shuffle_labels=true")
    comparison = stacnn.compare(tmp_path, labels=["real", "shuffled"])

    auc, epochs = comparison.metrics["auc"], table(tmp_path / "real")
    real = auc.intervals.iloc[0]
    assert real.low < real.score == pytest.approx(roc_auc_score(epochs.label, epochs.score))
    assert real.high > real.score
    assert auc.subject_tests["p"].item() < 0.01
    lines = comparison.plot("curves").axes[0].lines
    assert [line.get_ydata()[-1] for line in lines] == pytest.approx(np.ravel(comparison.scores))


@pytest.mark.slow
def test_comparing_does_not_load_torch():
    code = "import sys, stacnn.cli.compare; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_equal_scores_give_their_mean_no_interval(compared):
    runs = [result("cnn", one, 1.0) for one in "12"]
    runs += [result("dcpm", one, auc) for one, auc in (("1", 0.7), ("2", 0.72))]
    [mean] = [line for line in str(compared(*runs)).splitlines() if line.startswith("mean")]
    assert mean.count("[") == 1
    assert "0.710 [0.583, 0.837]" in mean  # 0.01 either way, times t = 12.7
