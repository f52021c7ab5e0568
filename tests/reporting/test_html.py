from html.parser import HTMLParser
from itertools import product

import numpy as np
import pandas as pd
import pytest

from stacnn.reporting.html import write_report
from tests.reporting.results import make_inspection, make_result

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    @property
    def figures(self):
        return [attributes["alt"] for tag, attributes in self.tags if tag == "img"]


def report(tmp_path, result):
    write_report(result, tmp_path / "report.html")
    return Page(tmp_path / "report.html")


def test_a_full_report_needs_no_other_file(tmp_path):
    patterns = np.eye(8)[:2]
    inspection = make_inspection(
        patterns=patterns,
        waves=np.ones((2, 40)),
        removed_patterns=patterns,
        removed_reasons=["blinks", "noise"],
    )
    history = pd.DataFrame({"step": [1, 2], "train_loss": [0.7, 0.5], "val_auc": [None, 0.8]})
    curve = pd.DataFrame({"subject": ["1", "1", "2"], "channels": [2, 4, 2], "auc": 0.777})
    result = make_result(inspections=[inspection], histories={"": history}, tables={"curve": curve})
    page = report(tmp_path, result)
    assert page.figures == [
        "ROC and confusion matrix",
        "Accuracy and ITR by repetition",
        "Scores by condition",
        "Class averages",
        "Attention and saliency",
        "Components",
        "Components removed by ICA",
        "Training curves",
    ]
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith("data:image/png") for link in links)
    for fact in ("0.912", "0.657", "0.777", "amplitude", "17.5", result.command):
        assert fact in page.text
    assert "2 of 3 symbols right, after 2 repetitions" in page.text
    assert "60 test epochs, of which 10 targets" in page.text
    assert sum(attrs.get("class") == "wrong" for _, attrs in page.tags) == 1
    assert "simulated" not in page.text


def test_names_from_files_stay_text(tmp_path):
    name = '<b id="x">&amp;{{ 1 }}.csv'
    result = make_result(name)
    result.metrics |= {"data": name, "simulated": True}
    result.notes.append("caf\udce9.csv")
    page = report(tmp_path, result)
    assert page.text.count(name) == 7
    assert not any("id" in attrs for _, attrs in page.tags)
    assert "These data are simulated" in page.text


def test_unlabelled_test_data_give_decoded_text_and_no_score(tmp_path):
    result = make_result(dropped=pd.DataFrame())
    result.metrics = {key: result.metrics[key] for key in ("model", "data", "protocol")}
    result.predictions["label"] = -1
    result.selections["target"] = ""
    page = report(tmp_path, result)
    assert not page.figures
    assert "no labels" in page.text
    assert "A+<" in page.text.replace("\n", "")
    assert not any(attrs.get("class") == "wrong" for _, attrs in page.tags)


def test_any_figures_may_be_absent(tmp_path, monkeypatch):
    for module in ("html", "figures"):
        monkeypatch.setattr(f"stacnn.reporting.{module}.png", lambda *_: b"")
    groups = {
        "0.912": {"auc": None, "balanced_accuracy": None},
        "0.667": {"symbol_accuracy": None, "symbol_accuracy_by_repetition": []},
        "12.0": {"itr": None, "itr_by_repetition": [None, None], "pause": None},
    }
    stopping = {"accuracy": 0.511, "itr": 11.5, "symbols_per_minute": 3.5, "language": "es"}
    for absent in product([False, True], repeat=len(groups) + len(stopping)):
        result, facts = make_result(), dict(zip([*groups, *stopping], absent, strict=True))
        for fact, keys in groups.items():
            result.metrics |= keys if facts[fact] else {}
        result.metrics["dynamic_stopping"] |= {
            k: None if facts[k] else stopping[k] for k in stopping
        }
        text = report(tmp_path, result).text
        for fact in ("0.912", "0.667", "12.0"):
            assert (fact in text) != facts[fact]
        for key in ("accuracy", "itr", "symbols_per_minute"):
            assert (str(stopping[key]) in text) != facts[key]
        assert ("prior es" in text) != facts["language"]


def test_stopping_is_drawn_though_no_selection_was_sure(tmp_path):
    result = make_result()
    level = {"accuracy": 0.1, "mean_flashes": 24, "unsure": 1, "accuracy_when_sure": None}
    curves = {
        "by_threshold": [{"threshold": 0.9, "n_sure": 0, **level}],
        "accuracy_by_flash": [0, 0.1],
    }
    result.metrics["dynamic_stopping"] |= level | curves
    page = report(tmp_path, result)
    assert page.figures[-1].startswith("Promised")
    assert "the symbol is unsure" in page.text
