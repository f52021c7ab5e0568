import re
from dataclasses import replace

import numpy as np
import pytest

from stacnn.decoder import Decoder, Speller
from stacnn.io import read
from stacnn.live.loop import Cancelled, Loop
from stacnn.live.player import Playback
from stacnn.live.recorder import Recorder
from stacnn.live.session import feed
from stacnn.live.signal import Chunk, Marker, Notice
from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.selections import split_at_pauses
from stacnn.utils.errors import StacnnError
from tests.live.scripts import INFO, TEXT, Result, arrivals, moment, spelling, status_word
from tests.planted import CODEBOOK, NAMES, oddball, raw_of, save
from tests.runs import train

pytestmark = pytest.mark.slow


def offline(decoder, recording):
    events = recording.events
    return decoder.predict(recording.signal, onsets=events["onset"], codes=events["code"])


def changed(decoder, **reading):
    contents = decoder.contents
    return Decoder(replace(contents, reading=replace(contents.reading, **reading)))


def scores(result):
    return [one.score for one in result.rankings if not one.final or one.sure]


def spoilt(change, start, stop, channels=slice(None), **options):
    recording = spelling(**options)
    data, at = recording.signal.get_data(), slice(round(start * 128), round(stop * 128))
    data[channels, at] = change(data[channels, at])
    return replace(recording, signal=raw_of(data))


@pytest.mark.parametrize("size", [3, 37, 10_000])
def test_scores_and_decisions_are_the_offline_ones_however_the_signal_is_cut(decoder, size):
    recording = spelling(size=6.0)
    expected = offline(decoder, recording)
    items = arrivals(recording, size=size)
    result = Result(decoder, items)
    assert [(one.symbol, one.n_stimuli) for one in result.finals] == list(
        expected.selections[["stopped_symbol", "stopped_flashes"]].itertuples(index=False)
    )
    assert min(one.n_stimuli for one in result.finals) < 24  # so some flashes were ignored
    by_time = expected.epochs.set_index("onset")["score"]
    got = {one.time: one.score for one in result.rankings}
    np.testing.assert_allclose(list(got.values()), by_time[list(got)], atol=1e-4)
    assert not result.said


def test_a_ranking_leaves_with_the_last_sample_of_its_epoch(decoder):
    recording, loop = spelling(), Loop(INFO, Speller(decoder))
    data, times = recording.signal.get_data(), recording.signal.times
    last = 2 * 128 + round(decoder.contents.settings.times[-1] * 128)
    loop.push_marker("3", 2.0)
    assert (loop.push_signal(data[:, :last], times[:last]), loop.pending) == ([], 1)
    [ranking] = loop.push_signal(data[:, [last]], times[[last]])
    assert (ranking.marker, ranking.time, ranking.n_stimuli, loop.pending) == ("3", 2.0, 1, 0)


def test_a_zero_phase_decoder_works_too(calibration, tmp_path):
    train(tmp_path, "data=recordings", "data.sfreq=32", files=calibration)
    decoder, recording = Decoder.load(tmp_path), spelling(size=6.0)
    result, expected = (
        Result(decoder, arrivals(recording), threshold=1),
        offline(decoder, recording),
    )
    assert result.text == expected.text
    live = {one.time: one.score for one in result.rankings}
    assert np.corrcoef(list(live.values()), expected.scores)[0, 1] > 0.99


def test_channels_are_matched_by_name(decoder):
    recording = spelling()
    data = recording.signal.get_data()
    names = ["oz", "Battery", "FZ", "Pz.", "Cz"]
    shuffled = raw_of([data[3], np.full(data.shape[1], np.nan), *data[[0, 2, 1]]], names=names)
    info = replace(INFO, ch_names=names, ch_types=["eeg"] * 5)
    result = Result(decoder, arrivals(replace(recording, signal=shuffled)), info=info)
    assert result.decisions == Result(decoder, arrivals(recording)).decisions
    with pytest.raises(StacnnError, match="The stream EEG has no channel named Oz"):
        Loop(replace(INFO, ch_names=[*NAMES[:3], "O1"]), Speller(decoder))


def test_another_rate_is_resampled_unless_it_is_too_low(decoder):
    recording = spelling(sfreq=250.0)
    assert Result(decoder, arrivals(recording), info=replace(INFO, sfreq=250.0)).text == TEXT
    with pytest.raises(StacnnError, match="has 20 Hz, too few"):
        Loop(replace(INFO, sfreq=20.0), Speller(decoder))


def test_a_rate_that_the_timestamps_contradict_is_reported(decoder):
    result = Result(decoder, arrivals(spelling(sfreq=250.0)))
    assert "--sfreq 250" in result.said
    assert not result.text


def test_a_rate_that_is_only_a_little_off_is_reported_and_types_on(decoder):
    result = Result(decoder, arrivals(spelling(sfreq=125.0)))
    assert (result.text, result.said.count("--sfreq 125")) == (TEXT, 1)


def test_counts_without_a_unit_get_the_unit_that_would_fit(decoder):
    items = arrivals(spoilt(lambda x: x / 0.02235, 0, 99, text="F"))  # as OpenBCI counts
    result = Result(decoder, items, info=replace(INFO, volts_per_count=1e-6))
    units = [float(unit) for unit in re.findall(r"About --unit (\S+)", result.said)]
    assert (result.text, result.loop.counts["size"]) == ("", 1)
    assert units == pytest.approx([2.235e-8] * 2, rel=0.3)


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize(("shift", "word"), [(1.7e9, "behind"), (-5000, "ahead of")])
def test_a_signal_on_another_clock_is_reported(decoder, shift, word, early):
    items = [
        Chunk(item.samples, item.times + shift) if isinstance(item, Chunk) else item
        for item in arrivals(spelling("F"), delay=-20.0 * early)
    ]
    assert re.search(f"{word} the signal.*different clocks", Result(decoder, items).said)


def test_a_trigger_channel_gives_each_stimulus_its_very_sample(decoder, tmp_path):
    recording, random = spelling("FA"), np.random.default_rng(0)
    info = replace(INFO, ch_names=[*NAMES, "Status"], ch_types=[*INFO.ch_types, "stim"])
    data = np.vstack([recording.signal.get_data(), status_word(recording)])
    times = recording.signal.times
    bursts = [
        Chunk(data[:, at : at + 8], np.full(8, times[at + 7] + random.uniform(0, 0.02)))
        for at in range(0, len(times) - 7, 8)
    ]
    result = Result(decoder, bursts, tmp_path, info, trigger="Status")
    assert (result.decisions, result.said) == (Result(decoder, arrivals(recording)).decisions, "")
    events = read(result.loop.recorder.path)[0].events.query("code > 0")
    np.testing.assert_allclose(events[["onset", "code"]], recording.events[["onset", "code"]])


@pytest.mark.parametrize(("factor", "word"), [(1e6, "larger"), (1e-3, "smaller")])
def test_a_wrong_unit_is_reported_and_types_nothing(decoder, factor, word):
    result = Result(decoder, arrivals(spoilt(lambda x: x * factor, 0, 99)))
    [notice] = [one for one in result.outputs if one.kind == "unit"]
    assert word in notice.text
    assert "--unit" in notice.text
    assert not result.rankings


def test_the_offset_moves_every_onset(decoder):
    recording = spelling()
    early = replace(recording, events=recording.events.assign(onset=recording.events.onset - 0.25))
    expected = Result(decoder, arrivals(recording)).decisions
    assert Result(changed(decoder, offset=0.25), arrivals(early)).decisions == expected
    assert Result(decoder, arrivals(early), offset=0.25).decisions == expected
    assert Result(decoder, arrivals(early)).decisions != expected


def test_jittered_timestamps_on_a_far_clock_are_straightened(decoder):
    random, recording = np.random.default_rng(0), spelling()
    items = [
        Chunk(item.samples, item.times + 1.7e9 + random.uniform(-0.02, 0.02))
        if isinstance(item, Chunk)
        else Marker(item.name, item.time + 1.7e9)
        for item in arrivals(recording, size=8)
    ]
    result, exact = (Result(decoder, own, threshold=1) for own in (items, arrivals(recording)))
    assert (result.text, result.said) == (TEXT, "")
    # From the second selection on, nearly every marker finds its very sample.
    assert np.isclose(scores(result)[24:], scores(exact)[24:], atol=1e-4).mean() > 0.9


@pytest.mark.parametrize("spell", ["{:.0f}".format, "S {:2.0f}".format, float, np.float32, int])
def test_a_marker_may_be_a_number_or_a_string(decoder, spell):
    items = [
        Marker(spell(item.name), item.time) if isinstance(item, Marker) else item
        for item in arrivals(spelling("FA"))
    ]
    assert Result(decoder, items).text == "FA"


def test_markers_may_have_the_names_of_training(decoder, tmp_path):
    lit = ["ABC", "DEF", "=+_", "AD=", "BE+", "CF_"]
    named = changed(decoder, codes={f"flash {symbols}": symbols for symbols in lit})
    items = [
        Marker(f"flash {lit[int(item.name) - 1]}", item.time) if isinstance(item, Marker) else item
        for item in arrivals(spelling())
    ]
    result = Result(named, items, tmp_path)
    assert result.text == result.replayed(named).text == TEXT


def without_pauses():
    recording = spelling()
    times, onsets = recording.signal.times, recording.events["onset"]
    kept = (times < 2) | ((times - 2) % 8 < 6) | (times > 30)
    events = recording.events.assign(onset=onsets - 2 * recording.events["selection"])
    return replace(recording, signal=raw_of(recording.signal.get_data()[:, kept]), events=events)


def test_selections_begin_at_a_marker_or_after_the_repetitions_of_training(decoder):
    marks = [(time, Marker("Selection", time)) for time in (8.0, 14.0, 20.0)]
    assert Result(decoder, arrivals(without_pauses())).text == "F"
    assert Result(decoder, arrivals(without_pauses(), extra=marks)).text == TEXT
    assert Result(changed(decoder, repetitions=4), arrivals(without_pauses())).text == TEXT


@pytest.mark.parametrize(("gap", "selections"), [(0.6, 1), (0.8, 2)])
def test_a_recording_and_the_loop_part_selections_alike(gap, selections, tmp_path):
    onsets = 1 + 0.175 * np.arange(24) + (gap - 0.175) * (np.arange(24) >= 12)
    loop = Loop(INFO, recorder=Recorder(tmp_path, INFO, codebook=CODEBOOK))
    for number, onset in enumerate(onsets):
        loop.push_stimulus(1 + number % 6, onset)
    loop.push_signal(np.ones((4, 1280)), np.arange(1280) / 128)
    loop.close()
    live = read(loop.recorder.path)[0].events.query("code > 0")["selection"]
    assert list(live) == list(split_at_pauses(onsets))
    assert live.nunique() == selections


def test_typed_stimuli_and_controls_do_what_markers_do(decoder):
    recording, loop = spelling("FA"), Loop(INFO, speller := Speller(decoder), pause=np.inf)
    assert not loop.is_open
    for number, events in recording.events.groupby("selection"):
        loop.begin_selection(events["onset"].min() - 0.5)
        for place, (code, onset) in enumerate(zip(events["code"], events["onset"], strict=True)):
            unusable = "dropped frames" if place == 0 else ""
            loop.push_stimulus(speller.stimuli[code], onset, unusable=unusable)
            if (number, place) == (1, 1):
                loop.cancel_selection(onset + 0.1, "Esc was pressed")
        loop.end_selection(onset + 0.1)
    outputs = loop.push_signal(recording.signal.get_data(), recording.signal.times)
    said = " ".join(one.text for one in outputs if isinstance(one, Notice))
    assert (speller.text, loop.is_open) == ("F", False)
    assert "no epoch: dropped frames" in said
    assert "types nothing: Esc was pressed" in said


def test_a_bad_channel_counts_as_zero_without_a_notice(decoder):
    wild = Result(decoder, arrivals(spoilt(lambda x: 80 * x, 0, 99, 0)), bad_channels=["Fz"])
    dead = Result(decoder, arrivals(spoilt(lambda x: np.nan, 0, 99, 0)))
    assert (wild.decisions, wild.text, wild.said) == (dead.decisions, TEXT, "")


def test_with_rest_a_selection_without_response_types_and_teaches_nothing(decoder):
    loop = Loop(INFO, speller := Speller(decoder, rest=True, adapt=True))
    before = speller.decoder
    outputs = [out for item in arrivals(spelling("FAD", size=0.0)) for out in feed(loop, item)]
    ends = [one.message() for one in outputs + loop.close() if isinstance(one, Cancelled)]
    assert [(one["outcome"], one["final"]) for one in ends] == [("rest", False)] * 3
    assert (speller.text, speller.rested, speller.decoder) == ("", 3, before)


def test_the_pause_can_be_set(decoder):
    assert Result(decoder, arrivals(spelling()), pause=2.5).text == "F"
    with pytest.raises(StacnnError, match="pause"):
        Loop(INFO, pause=0)


def test_end_types_the_best_symbol_and_cancel_none(decoder):
    marks = [(4.9, Marker("end", 4.9)), (12.9, Marker("cancel", 12.9))]
    result = Result(decoder, arrivals(spelling(), extra=marks), threshold=1)
    assert [(one.symbol, one.n_stimuli) for one in result.finals] == [
        ("F", 12),
        ("D", 24),
        ("E", 24),
    ]
    [cancelled] = [one.message() for one in result.outputs if isinstance(one, Cancelled)]
    assert (cancelled["selection"], cancelled["symbol"], cancelled["final"]) == (1, None, False)


def lost(stream):
    return Notice("lost", f"The stream {stream} is gone")


def set_back(items, at, seconds):
    return [item if moment(item) < at else type(item)(item[0], item[1] - seconds) for item in items]


def outside(start, stop, kind=(Chunk, Marker)):
    return lambda item: not (isinstance(item, kind) and start <= moment(item) < stop)


def twice(items):
    return [one for item in items for one in [item] * (1 + isinstance(item, Marker))]


STRANGERS = [(t, Marker(name, t)) for t, name in [(3.1, "pause,\nnow"), (4.1, 99), (5.1, np.nan)]]
# What arrives, what is typed, and what is said. The second selection flashes from 10 to 16 s.
TROUBLES = {
    "markers a second late": (lambda: arrivals(spelling(), delay=1.0), TEXT, ""),
    "markers out of order": (
        lambda: arrivals(spelling(), delay=lambda time: 0.4 * (time % 0.5 == 0)),
        TEXT,
        "",
    ),
    "a burst of markers": (
        lambda: arrivals(spelling(), delay=lambda time: max(12.5 - time, 0) * (time > 10.6)),
        TEXT,
        "",
    ),
    "an overtaken marker": (
        lambda: arrivals(spelling(), delay=lambda time: 4.0 * (time == 10.25)),
        TEXT,
        "came after later ones",
    ),
    "a marker from long ago": (
        lambda: arrivals(spelling(), extra=[(11.0, Marker(1, -500.0))]),
        TEXT,
        "came after later ones",
    ),
    "a marker from the future": (
        lambda: arrivals(spelling(), extra=[(11.0, Marker(1, 1e9)), (12, Marker(1, np.nan))]),
        TEXT,
        "different clocks",
    ),
    "repeated markers": (lambda: twice(arrivals(spelling())), TEXT, "came twice"),
    "unknown markers": (lambda: arrivals(spelling(), extra=STRANGERS), TEXT, "is no stimulus"),
    "two codes at once": (
        lambda: arrivals(spelling(), extra=[(10.0, Marker(code, 10.0)) for code in (1, 2)]),
        TEXT,
        "different events on one sample",
    ),
    "a stray marker": (
        lambda: arrivals(spelling(), keep=outside(10.2, 16, Marker)),
        "FDE",
        "only 1 of the 6",
    ),
    "a short gap": (
        lambda: arrivals(spelling(), keep=outside(10.5, 10.75, Chunk)),
        TEXT,
        "gap of 0.250 s",
    ),
    "the signal dies and returns": (
        lambda: arrivals(spelling(), keep=outside(10.5, 17, Chunk), extra=[(10.6, lost("EEG"))]),
        "FDE",
        "no signal at that time",
    ),
    "the signal dies in a marked selection": (
        lambda: arrivals(
            spelling(), keep=outside(11.3, 17, Chunk), extra=[(16, Marker("end", 16))]
        ),
        "FDE",
        "types nothing",
    ),
    "both stall unnoticed": (
        lambda: arrivals(spelling(), keep=outside(11.3, 17)),
        "FDE",
        "gap of 5.625 s",
    ),
    "the markers die and return": (
        lambda: arrivals(spelling(), keep=outside(10.7, 17, Marker), extra=[(10.7, lost("marks"))]),
        "FDE",
        "broke off",
    ),
    "the clock is set back": (lambda: set_back(arrivals(spelling()), 16.5, 300), TEXT, "set back"),
    "one NaN": (lambda: arrivals(spoilt(lambda x: np.nan, 11, 11.01, 1)), TEXT, ""),
    "a rail": (lambda: arrivals(spoilt(lambda x: 0.1875, 11, 12.5, 1)), TEXT, "No signal on Cz"),
    "NaN": (lambda: arrivals(spoilt(lambda x: np.nan, 10.5, 17)), "FDE", "missing samples"),
    "infinity": (lambda: arrivals(spoilt(lambda x: np.inf, 10.5, 17)), "FDE", "missing samples"),
    "zeros": (lambda: arrivals(spoilt(lambda x: 0, 10.5, 17)), "FDE", "flat"),
    "noise": (lambda: arrivals(spoilt(lambda x: 12 * x, 10, 16.5)), "FDE", "far larger"),
    "one wild channel": (
        lambda: arrivals(spoilt(lambda x: 80 * x, 10, 16.5, 2)),
        "FDE",
        "far larger",
    ),
    "a flat channel": (lambda: arrivals(spoilt(lambda x: 0, 0, 99, 0)), TEXT, "No signal on Fz"),
    "a NaN channel": (lambda: arrivals(spoilt(lambda x: np.nan, 0, 99, 3)), TEXT, "signal on Oz"),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_trouble_is_told_types_no_wrong_letter_and_replays(decoder, trouble, tmp_path):
    make, text, said = TROUBLES[trouble]
    # Where nothing should be typed, try the threshold that types soonest; else meet every flash.
    threshold = 1 if text == TEXT else None
    result = Result(decoder, make(), tmp_path, threshold=threshold)
    assert result.text == text
    assert said in result.said if said else not result.said
    assert result.replayed(decoder, threshold).decisions == result.decisions


def test_markers_that_come_after_the_pause_was_declared_type_no_second_letter(decoder, tmp_path):
    items = arrivals(spelling(), delay=lambda time: max(15.9 - time, 0) * (time > 12.9))
    result = Result(decoder, items, tmp_path, threshold=1)
    assert (result.text, result.finals[1].n_stimuli) == (TEXT, 12)
    assert result.replayed(decoder, 1).decisions == result.decisions


def test_stopping_in_a_selection_types_nothing(decoder):
    items = arrivals(spelling(), keep=outside(11.6, 99))
    assert Result(decoder, items, threshold=1).text == "F"


def test_notices_do_not_flood(decoder):
    result = Result(decoder, twice(arrivals(spelling())))
    assert result.loop.counts == {"repeated": 96}
    assert result.said.count("came twice") == 3


def test_without_symbols_each_stimulus_gets_a_score(tmp_path):
    files = [save(oddball(seed=seed), tmp_path / f"{seed}_raw.fif") for seed in (0, 1)]
    options = [
        "data.causal=true",
        "data.sfreq=32",
        "data.target=target",
        "data.nontarget=nontarget",
    ]
    train(tmp_path / "run", "data=recordings", *options, files=files[0])
    decoder = Decoder.load(tmp_path / "run")
    items = [Marker("instructions", 1.0), *Playback(read(files[1]), "EEG")]
    result, expected = Result(decoder, items, tmp_path / "live"), decoder.predict(files[1])
    np.testing.assert_allclose([one.score for one in result.rankings], expected.scores, atol=1e-4)
    chances = [one.message()["confidence"] for one in result.rankings]
    np.testing.assert_allclose(chances, expected.probabilities, atol=1e-4)
    assert [one.marker for one in result.rankings] == list(expected.epochs["marker"])
    assert (result.finals, "'instructions'" in result.said) == ([], True)
    np.testing.assert_allclose(
        decoder.predict(tmp_path / "live").scores, expected.scores, atol=1e-4
    )


def test_a_speller_takes_raw_signal_with_no_loop_around_it(decoder):
    recording, speller = (
        spoilt(lambda x: np.nan, 2.1, 2.11, size=6.0),
        Speller(decoder, threshold=1),
    )
    for code, onset in recording.events[["code", "onset"]].to_numpy()[:24]:
        assert speller.push_stimulus(int(code), onset) == []
    with pytest.warns(UserWarning, match="no epoch: missing samples"):
        decisions = speller.push_signal(recording.signal.get_data()[:, : 9 * 128])
    expected = offline(decoder, recording).scores[:23]
    np.testing.assert_allclose([one.score for one in decisions], expected, atol=1e-4)


def test_the_codes_are_those_of_the_spellers_own_screen(decoder):
    book = Codebook(CODEBOOK.symbols, {code + 10: lit for code, lit in CODEBOOK.members.items()})
    loop = Loop(INFO, speller := Speller(decoder, codebook=book))
    for item in arrivals(spelling("FA")):
        feed(loop, Marker(item.name + 10, item.time) if isinstance(item, Marker) else item)
    assert speller.text == "FA"


def test_a_chunk_of_the_wrong_shape_is_refused():
    with pytest.raises(StacnnError, match=r"\(4 channels, samples\)"):
        Loop(INFO).push_signal(np.zeros((8, 4)), np.arange(8))
