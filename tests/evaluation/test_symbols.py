from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import binom, norm
from sklearn import metrics as reference

from stacnn.evaluation.chance import chance_levels, verdict
from stacnn.evaluation.metrics import calibration_error, epoch_metrics, symbol_metrics
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.symbols import (
    bits_per_selection,
    decode,
    information_transfer_rate,
    measure_pause,
)
from stacnn.utils.config import model_config
from tests.planted import INTERVAL, PAUSE, SETTINGS, epochs_of, speller


def decoded(epochs, scores):
    summing = SpellingPipeline(model_config("shrinkage_lda"), epochs.channels, epochs.settings)
    return decode(epochs, np.asarray(scores, dtype=float), {1: summing})


@pytest.mark.parametrize(
    ("n", "accuracy", "bits"),
    [(36, 1, 5.169925), (36, 0.9, 4.188001), (36, 0.8, 3.42214), (2, 0.9, 0.531004), (36, 0, 0)],
)
def test_wolpaws_bits(n, accuracy, bits):
    assert bits_per_selection(n, accuracy) == pytest.approx(bits, abs=1e-6)
    assert information_transfer_rate(n, accuracy, 14) == pytest.approx(bits * 60 / 14, abs=1e-5)


def test_one_flash_updates_the_symbols_by_bayes_rule():
    epochs = epochs_of(speller("A"))
    [selection] = decoded(epochs, np.r_[np.log(5), np.zeros(23)])
    np.testing.assert_allclose(np.sort(softmax(selection.trace[0])), [1 / 21] * 6 + [5 / 21] * 3)


def test_text_repetitions_stopping_and_itr():
    epochs = epochs_of(speller("B=F"))
    scores = 4.0 * (2 * epochs.y - 1)
    scores[24:30] *= -0.1  # the second symbol starts off wrong
    figures = symbol_metrics(decoded(epochs, scores), measure_pause(epochs), 0.9)
    assert figures["decoded_text"] == figures["target_text"] == "B=F"
    assert figures["symbol_accuracy_by_repetition"] == pytest.approx([2 / 3, 1, 1, 1])
    assert figures["pause"] == pytest.approx(PAUSE)
    assert figures["itr"] == pytest.approx(60 * np.log2(9) / (24 * INTERVAL + PAUSE))
    assert figures["accuracy_by_symbol"] == {"B": 1, "=": 1, "F": 1}
    stopping = figures["dynamic_stopping"]
    assert stopping["accuracy"] == 1
    assert 2 <= stopping["mean_flashes"] <= 8
    seconds = stopping["mean_flashes"] * INTERVAL + PAUSE
    assert stopping["itr"] == pytest.approx(60 * np.log2(9) / seconds)


def test_true_likelihood_ratios_stop_with_the_promised_accuracy():
    epochs = epochs_of(speller("ABCDEF" * 5, repetitions=8))
    observed = epochs.y + np.random.default_rng(0).standard_normal((5, len(epochs)))
    selections = [one for x in observed for one in decoded(epochs, x - 0.5)]
    stopping = symbol_metrics(selections, 0, 0.8)["dynamic_stopping"]
    assert 0.77 < stopping["accuracy"] < 0.92
    assert stopping["mean_flashes"] < 40


def test_unlabelled_selections_are_decoded_and_not_scored():
    epochs = epochs_of(speller("CAB"))
    figures = symbol_metrics(decoded(epochs.with_labels(np.full(72, -1)), epochs.y), 0, 0.9)
    assert figures["decoded_text"] == "CAB"
    assert figures["symbol_accuracy"] is figures["itr"] is figures["target_text"] is None


def predictions_of(effect, n=600):
    random = np.random.default_rng(0)
    y = (np.arange(n) % 6 == 0).astype(int)
    score = effect * (y - 0.5) + random.standard_normal(n)
    same = {"file": "a", "run": "", "recording": 0, "subject": "1", "stage": 1}
    return pd.DataFrame(
        {"onset": np.arange(n), "label": y, "score": score, "probability": 0.5} | same
    )


def test_epoch_metrics_agree_with_scikit_learn():
    table = predictions_of(1.0)
    y, called, figures = table["label"], table["score"] > 0, epoch_metrics(table)
    assert figures["accuracy"] == pytest.approx(reference.accuracy_score(y, called))
    assert figures["balanced_accuracy"] == pytest.approx(
        reference.balanced_accuracy_score(y, called)
    )
    assert figures["f1"] == pytest.approx(reference.f1_score(y, called))
    assert figures["sensitivity"] == pytest.approx(reference.recall_score(y, called))
    assert figures["specificity"] == pytest.approx(reference.recall_score(y, called, pos_label=0))
    assert calibration_error(np.array([0, 1, 1, 1]), np.array([0.25, 0.25, 1, 1])) == 0.125


def test_chance_levels_agree_with_theory():
    epochs = epochs_of(speller("ABCDEF" * 5, repetitions=1))
    levels = chance_levels(predictions_of(1.0), decoded(epochs, epochs.y), 3000, 0)
    spread = np.sqrt(601 / (12 * 100 * 500))  # of the Mann-Whitney statistic
    assert levels["auc"]["bound95"] == pytest.approx(0.5 + norm.ppf(0.95) * spread, abs=0.004)
    assert levels["symbol_accuracy"]["mean"] == pytest.approx(1 / 9, abs=0.005)
    assert levels["symbol_accuracy"]["bound95"] == pytest.approx(
        binom.ppf(0.95, 30, 1 / 9) / 30, abs=0.034
    )


@pytest.mark.parametrize(("effect", "words"), [(0, "no better than chance"), (-1, "far below")])
def test_a_useless_result_is_called_so(effect, words):
    def said(table):
        return verdict(epoch_metrics(table) | {"chance": chance_levels(table, [], 200, 0)})

    assert words in said(predictions_of(effect))
    assert said(predictions_of(1)) is None


@pytest.mark.parametrize(("right", "warns"), [(14, True), (15, True), (16, False), (21, False)])
def test_sure_symbols_that_fall_significantly_short_draw_a_warning(right, warns):
    """At 0.9, at most 15 of 21 are right with p = .014, and at most 16 with p = .052."""
    stopping = {"threshold": 0.9, "n_sure": 21, "accuracy_when_sure": right / 21}
    said = verdict({"auc": 0.8, "chance": {}, "dynamic_stopping": stopping})
    assert (f"only {right} of the 21 symbols that were 90% sure" in (said or "")) == warns


def test_a_selection_that_lost_its_targets_still_counts():
    recording = speller("FF", repetitions=1)
    lost = recording.events.query("selection == 1 and (label == 1 or code == 1)")["onset"]
    recording.signal.annotations.append(lost.to_numpy() + 0.7, 0.01, "BAD")
    epochs = epochs_of(recording, settings=replace(SETTINGS, tmin=0.6))
    assert len(epochs) == 9
    assert symbol_metrics(decoded(epochs, epochs.y), 0, 0.9)["target_text"] == "FF"


def test_runs_of_one_file_that_number_their_selections_alike_stay_apart():
    runs = [replace(speller(text), file="one", run=text) for text in ("AB", "CD")]
    epochs = epochs_of(*runs)
    assert symbol_metrics(decoded(epochs, epochs.y), 0, 0.9)["decoded_text"] == "ABCD"
