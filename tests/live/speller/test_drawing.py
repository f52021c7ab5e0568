"""The page's displays against the papers, and its timing against made-up screens."""

import json
from pathlib import Path

import numpy as np
import pytest

from stacnn.live import speller
from stacnn.live.speller.designs import make_design

pytestmark = pytest.mark.slow

STATIC = Path(speller.__file__).with_name("static")
# Returns the visible boxes that match a selector, in drawing units from the centre.
BOXES = """async ([design, scene, stimulus, progress, selector]) => {
    const display = (await import("/displays.js")).makeDisplay(design);
    stage.replaceChildren(display.root);
    Object.assign(display.root.style, {width: `${display.width}px`, height: `${display.height}px`});
    display.stage(scene);
    display.draw(stimulus, progress);
    const whole = display.root.getBoundingClientRect();
    return [...display.root.querySelectorAll(selector)]
        .filter(element => element.checkVisibility({visibilityProperty: true}))
        .map(element => {
            const {x, y, width, height} = element.getBoundingClientRect();
            const right = x - whole.x + (width - whole.width) / 2;
            const down = y - whole.y + (height - whole.height) / 2;
            return [right, down, width, height, element.textContent];
        });
}"""
PRESENT = """async ([onsets, duration, frames]) => {
    const {Presenter} = await import("/presenter.js");
    const drawn = [];
    const draw = (stimulus, progress, patch) => drawn.push([stimulus?.code ?? -1, progress, patch]);
    const presenter = new Presenter(draw, () => {});
    frames.slice(0, 20).forEach(time => presenter.frame(time));
    presenter.present({id: 7, stimuli: onsets.map((onset, code) => ({onset, code})), duration});
    frames.slice(20).forEach(time => presenter.frame(time));
    return {drawn, ...presenter.report()};
}"""


@pytest.fixture(scope="module")
def blank(browser):
    """The page's scripts and styles, with no session behind them."""
    page = browser.new_page()
    body = '<link rel="stylesheet" href="speller.css"><div id="stage"></div>'

    def answer(route):
        if name := route.request.url.rpartition("/")[2]:
            return route.fulfill(path=STATIC / name)
        return route.fulfill(body=body, content_type="text/html")

    page.route("**/*", answer)
    page.goto("http://127.0.0.1/")
    return page


def boxes(page, paradigm, selector, code=None, progress=0, **scene):
    design = json.loads(json.dumps(make_design(paradigm).describe()))
    arguments = [design, {"step": "stimuli", **scene}, code and {"code": code}, progress, selector]
    found = page.evaluate(BOXES, arguments)
    return np.array([box[:4] for box in found]).reshape(-1, 4), "".join(box[4] for box in found)


def test_the_matrix_lights_rows_and_columns(blank):
    assert boxes(blank, "matrix", ".lit")[1] == ""
    row, letters = boxes(blank, "matrix", ".lit", 2)
    assert (letters, np.ptp(row[:, 1])) == ("IJKLMNOP", pytest.approx(0, abs=1))
    column, letters = boxes(blank, "matrix", ".lit", 7)
    assert (letters, np.ptp(column[:, 0])) == ("AIQY08", pytest.approx(0, abs=1))


def test_rsvp_shows_one_symbol_in_the_centre(blank):
    place, letter = boxes(blank, "rsvp", ".stimulus", 17)
    assert letter == "Q"
    assert place[0, :2] == pytest.approx([0, 0], abs=2)


def test_the_first_stage_moves_bars_by_the_groups_codes(blank):
    groups = boxes(blank, "two_stage", ".box")[0]
    assert groups[:, 2:] == pytest.approx(np.full((8, 2), 280), abs=2.5)
    assert groups[0, :2] == pytest.approx(groups[:, :2].min(axis=0))
    moves = []
    for code in (1, 2, 3):
        first, last = (boxes(blank, "two_stage", ".bar", code, end)[0] for end in (0, 1))
        assert first[:, 2:] == pytest.approx(np.tile([10, 80], (4, 1)), abs=0.1)
        assert last[:, 0] - first[:, 0] == pytest.approx([270] * 4, abs=0.1)
        starts = groups[:, None, :2] - [135, 0]
        moves.append((np.abs(starts - first[:, :2]).max(axis=2) < 1).any(axis=1))
    codes = ["".join(map(str, bits)) for bits in np.transpose(moves).astype(int)]
    assert codes[0] == "101"
    assert len(set(codes)) == 8


def test_the_second_stage_shows_the_chosen_group_alone(blank):
    areas = boxes(blank, "two_stage", ".box", group=3)[0]
    assert areas[:, 2:] == pytest.approx(np.tile([170, 250], (5, 1)), abs=2.5)
    assert boxes(blank, "two_stage", "[data-symbol]", group=3)[1] == "PQRST"
    [bar] = boxes(blank, "two_stage", ".bar", 5, 0.5, group=3)[0]
    assert bar == pytest.approx([*areas[1, :2], 10, 100], abs=0.1)


def test_the_twelve_objects_stand_clockwise_at_the_papers_angle(blank):
    for code, direction in [(12, [0, -1]), (3, [1, 0]), (7, [-0.5, np.sqrt(0.75)])]:
        [disk] = boxes(blank, "covert", ".stimulus", code)[0]
        assert disk[:2] / 100 == pytest.approx(4.15 * np.array(direction), abs=0.01)


@pytest.mark.parametrize(("code", "green_side"), [(1, -1), (2, 1)])
def test_the_crosses_have_their_side_size_and_eccentricity(blank, code, green_side):
    scene = {"size": 1.36, "eccentricity": 8.5}
    [green] = boxes(blank, "n2pc", ".stimulus .green", code, **scene)[0] / 100
    [red] = boxes(blank, "n2pc", ".stimulus .red", code, **scene)[0] / 100
    assert green == pytest.approx([8.5 * green_side, 0, 1.36, 1.36], abs=0.01)
    assert red[:2] == pytest.approx([-8.5 * green_side, 0], abs=0.01)
    assert len(boxes(blank, "n2pc", "circle", **scene)[0]) == 16


@pytest.mark.parametrize("rate", [60, 75, 144])
@pytest.mark.parametrize(("soa", "duration"), [(0.175, 0.1), (1 / 12, 1 / 12), (0.5, 0.3)])
def test_stimuli_keep_their_pace_on_any_screen(blank, rate, soa, duration):
    onsets, frames = soa * np.arange(30), 50 + np.arange(17 * rate) / rate
    result = blank.evaluate(PRESENT, [onsets.tolist(), duration, frames.tolist()])
    codes, progress, patch = np.array(result["drawn"], dtype=float).T
    times = np.array([one["time"] for one in result["shown"]])
    firsts = [np.flatnonzero(codes == code)[0] for code in range(30)]
    assert times == pytest.approx(frames[21:][firsts])
    assert np.abs(times - times[0] - onsets).max() < 0.6 / rate
    assert np.abs(np.bincount(codes[codes >= 0].astype(int)) - duration * rate).max() < 1
    assert np.flatnonzero(np.diff(patch, prepend=0) > 0).tolist() == firsts
    assert progress[firsts].max() == 0
    assert (result["ended"], result["dropped"], 1 / result["period"]) == (7, 0, pytest.approx(rate))


def test_a_stall_is_counted_and_neither_skips_nor_crowds_stimuli(blank):
    frames = np.delete(np.arange(400), [*range(61, 91), 156]) / 60
    result = blank.evaluate(PRESENT, [(np.arange(20) / 6).tolist(), 0.1, frames.tolist()])
    assert result["dropped"] == 31
    assert [one["index"] for one in result["shown"]] == list(range(20))
    # The fifth was drawn just before the stall, so nobody knows when it was seen.
    assert [one["dropped"] for one in result["shown"]] == [0] * 4 + [30] + [0] * 15
    assert np.diff([one["time"] for one in result["shown"][5:]]) == pytest.approx(
        [1 / 6] * 14, abs=0.02
    )
