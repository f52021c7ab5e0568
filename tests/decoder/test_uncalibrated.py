"""Spelling with no calibration, on planted responses."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from stacnn import Decoder, Speller, StacnnError
from stacnn.live.loop import Loop
from stacnn.live.outputs import Revised, Scored
from stacnn.live.session import feed
from stacnn.paradigms.codebook import Codebook
from stacnn.spelling import unsupervised
from tests.live.scripts import INFO, arrivals
from tests.planted import CODEBOOK, NAMES, epochs_of, speller

TEXT = "FADEBEAD"


def uncalibrated():
    return Decoder.uncalibrated(NAMES, 128, CODEBOOK)


@cache
def selections(seed=0, size=9.0, text=TEXT):
    recording = speller(text, seed=seed, size=size, repetitions=8)
    epochs = epochs_of(recording, settings=uncalibrated().contents.settings)
    rows = epochs.table.groupby("trial").indices.values()
    return [(epochs.X[own], epochs.column("code")[own]) for own in rows]


def play(typing, shown):
    decisions = []
    for X, codes in shown:
        typing.new_selection()
        for epoch, code in zip(X, codes, strict=True):
            if (last := typing.add_epoch(epoch, code, 0.0)).final:
                break
        decisions.append(typing.finish() or last)
    return decisions


@pytest.fixture(scope="module")
def learned():
    typing = Speller(uncalibrated(), threshold=0.95)
    return typing, play(typing, selections())


def test_the_evidence_is_the_likelihood_with_the_response_integrated_out():
    random = np.random.default_rng(0)
    mean, variance, information = random.normal(size=(1, 2, 3)), random.uniform(size=(1, 1, 3)), 4
    contrast = 2 * random.normal(size=(5, 2, 3))
    beliefs = unsupervised._Responses(np.zeros(1), mean, variance)
    spread = information + information**2 * np.tile(variance.ravel(), 2)
    flat = contrast.reshape(5, -1)
    expected = multivariate_normal(information * mean.ravel(), np.diag(spread)).logpdf(flat)
    expected -= multivariate_normal(np.zeros(6), information).logpdf(flat)
    found = beliefs.evidence(contrast, np.full(5, information))[0]
    np.testing.assert_allclose(found, expected)


def test_it_types_at_once_and_hands_over_to_adaptation(learned):
    typing, decisions = learned
    assert "".join(one.symbol for one in decisions) == typing.text == TEXT
    assert [one.provisional for one in decisions] == [True] * 5 + [False] * 3
    assert decisions[0].n_stimuli > np.mean([one.n_stimuli for one in decisions[5:]])
    assert (typing.is_starting, typing.decoder.is_provisional, typing.notes) == (False, False, [])
    assert [one.provisional for one in typing.revisions.values()] == [False] * 5


def test_what_it_has_learned_decodes_another_day(learned, tmp_path):
    learned[0].decoder.save(tmp_path / "decoder.pt")
    day = speller("CAB", seed=5, size=9.0, repetitions=6)
    events = {"onsets": day.events["onset"], "codes": day.events["code"]}
    assert Decoder.load(tmp_path).predict(day.signal, **events).text == "CAB"


def test_a_decoder_saved_early_goes_on_starting(tmp_path):
    uncalibrated().save(tmp_path / "decoder.pt")
    play(first := Speller(Decoder.load(tmp_path)), selections()[:2])
    first.decoder.save(tmp_path / "decoder.pt")
    again = Speller(Decoder.load(tmp_path))
    assert again.is_starting
    assert [one.symbol for one in play(again, selections()[2:5])] == list(TEXT[2:5])


def test_the_loop_corrects_a_first_letter_that_had_too_few_flashes():
    recording = speller("FADEB", seed=0, size=11.0, repetitions=4)
    recording.events = recording.events.drop(index=range(6, 24))
    loop = Loop(INFO, typing := Speller(uncalibrated()))
    outputs = [out for item in arrivals(recording) for out in feed(loop, item)] + loop.close()
    first = next(one for one in outputs if isinstance(one, Scored) and one.final)
    assert (first.provisional, first.sure, first.symbol == "F") == (True, False, False)
    told = {one.selection: one.message() for one in outputs if isinstance(one, Revised)}
    assert (told[0]["revised"], told[0]["final"]) == ("F", False)
    assert typing.text == "FADEB"


def test_without_a_response_nothing_is_typed_or_settled():
    typing = Speller(uncalibrated(), rest=True)
    assert {one.outcome for one in play(typing, selections(size=0.0)[:5])} == {"rest"}
    assert typing.is_starting
    assert [one.symbol for one in play(typing, selections()[:4])][2:] == list(TEXT[2:4])


@pytest.mark.parametrize(("size", "is_left"), [(9.0, False), (-9.0, True)])
def test_a_pool_that_does_not_fit_is_left_behind(learned, size, is_left):
    typing = Speller(learned[0].decoder.as_pool(), threshold=0.95, adapt=True)
    decisions = play(typing, selections(seed=2, size=size))
    assert typing.text == TEXT
    assert any("does not fit" in note for note in typing.notes) == is_left
    assert (typing.decoder.contents.pipelines[""][1].statistics.pool is None) == is_left
    assert is_left or decisions[0].n_stimuli < learned[1][0].n_stimuli


def test_symbols_that_never_flash_and_flat_signal_do_no_harm():
    X, codes = selections()[0]
    odd = [(0 * X[:8], codes[:8]), (X[codes < 3], codes[codes < 3]), (X[:1], codes[:1])]
    decisions = play(Speller(uncalibrated()), odd + selections()[1:4])
    assert all(np.isfinite(one.probabilities).all() for one in decisions)
    assert decisions[-1].symbol == TEXT[3]


def test_a_dense_cap_is_narrowed_to_the_usual_sites():
    rows = ("F", "FC", "C", "CP", "P")
    names = [f"{row}{place}" for row in rows for place in "z1234"] + ["PO7", "PO8"]
    known = Decoder.uncalibrated(names, 256, CODEBOOK).contents.pipelines[""][1].statistics
    assert len(known.ch_names) == 16
    assert {"Cz", "Pz", "PO7", "PO8"} < set(known.ch_names)


def test_what_cannot_work_is_refused(tmp_path):
    day = speller("A", repetitions=1)
    for attempt in (
        lambda: Speller(uncalibrated(), adapt=False),
        lambda: uncalibrated().predict(day.signal, onsets=[2], codes=[1]),
        lambda: uncalibrated().export_onnx(tmp_path / "a.onnx"),
    ):
        with pytest.raises(StacnnError, match="learned nothing yet"):
            attempt()
    with pytest.raises(StacnnError, match="another's non-targets"):
        Decoder.uncalibrated(NAMES, 128, Codebook(("yes", "no"), {1: (0,), 2: (1,)}))
    with pytest.raises(StacnnError, match="each once"):
        Decoder.uncalibrated(["Cz", "Cz"], 128, CODEBOOK)
