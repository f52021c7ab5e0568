import mne
import numpy as np
import pytest
from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.tensorboard import SummaryWriter

from stacnn.evaluation.result import Blanking
from stacnn.reporting.erps import erp_figure
from stacnn.reporting.performance import roc_figure
from stacnn.reporting.scalp import sensor_groups
from stacnn.reporting.tensorboard import add_png, card_images
from stacnn.reporting.weights import attention_card, attention_figure, blanking_figure, model_plots
from tests.reporting.results import make_inspection, make_result


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_visible()}


def hottest(axes):
    """Return x and y of a scalp map's maximum."""
    image = axes.images[0]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.divide(np.unravel_index(values.argmax(), values.shape), values.shape)
    return left + column * (right - left), bottom + row * (top - bottom)


def test_attention_is_drawn_at_its_time_and_place():
    figure = attention_figure(make_inspection())
    drawn = panels(figure)
    for title in ("Activation pattern", "Temporal attention, unguided", "Saliency over time"):
        ms, weights = drawn[title].lines[-1].get_data()
        assert ms[weights.argmax()] == pytest.approx(300, abs=20)
    for title in ("Activation at 300 ms", "Spatial attention, unguided", "Saliency by channel"):
        x, y = hottest(drawn[title])
        assert x > 0.02, "PO8 is on the right"
        assert y < -0.04, "and at the back"
    assert "simulated" in figure.get_suptitle()
    assert not attention_figure(make_inspection(simulated=False)).get_suptitle()


def test_the_pattern_leads_and_no_panel_stands_twice():
    inspection = make_inspection()
    assert attention_figure(inspection).axes[0].get_title() == "Activation pattern"
    titles = [
        title for one in model_plots(inspection).values() for title in panels(one.draw(inspection))
    ]
    assert len(titles) == len(set(titles)) == 9


def test_the_caption_warns_of_the_papers_attention():
    assert "draw no conclusion" in model_plots(make_inspection())["attention"].caption


@pytest.mark.parametrize(
    ("changes", "marked"),
    [({}, False), ({"p_value": 0.2}, True), ({"classes_alike": True, "auc": 0.6}, True)],
)
def test_a_map_at_chance_is_marked_in_the_image_itself(changes, marked):
    inspection = make_inspection(**changes)
    texts = [text.get_text() for text in attention_figure(inspection).texts]
    assert any("No different from chance" in text for text in texts) == marked
    assert ("No different from chance" in model_plots(inspection)["attention"].caption) == marked


def test_nearly_even_attention_is_not_stretched_over_the_scale():
    spatial = np.tile(np.linspace(0.98, 1.02, 8) / 8, (2, 3, 1))
    drawn = panels(attention_figure(make_inspection(spatial=spatial)))
    assert drawn["Spatial attention, unguided"].images[0].get_clim() == (0.5, 1.5)


def test_blanking_curves_name_their_ranking():
    curve = Blanking("attention", np.array([0, 0.2]), np.array([[0.9, 0.6], [0.9, 0.88]]))
    axes = panels(blanking_figure(make_inspection(blanking={"times": curve})))["Blanking times"]
    ends = {line.get_label(): line.get_xydata()[-1].tolist() for line in axes.lines[1:]}
    assert ends == {"most attended first": [20, 0.6], "least attended first": [20, 0.88]}


def test_attention_that_fails_the_blanking_test_is_said_to():
    for aucs, fails in ([[0.9, 0.6], [0.9, 0.8]], False), ([[0.9, 0.8], [0.9, 0.6]], True):
        curve = Blanking("attention", np.array([0, 0.2]), np.array(aucs))
        inspection = make_inspection(blanking={"channels": curve})
        (title,) = panels(blanking_figure(inspection))
        assert ("as much or more" in title) == fails
        assert ("least attended channels" in model_plots(inspection)["attention"].caption) == fails


def test_an_ablation_shows_only_the_attention_that_it_has():
    drawn = panels(attention_figure(make_inspection(temporal=None)))
    assert "Spatial attention, unguided" in drawn
    assert not any(title.startswith("Temporal") for title in drawn)


@pytest.mark.parametrize("names", [[f"ch{i}" for i in range(8)], ["TP9", "AF7", "AF8", "TP10"]])
def test_unnamed_or_few_channels_get_bars(names):
    bars = panels(attention_figure(make_inspection(names)))["Spatial attention, unguided"].patches
    assert np.argmax([bar.get_height() for bar in bars]) == len(names) - 1


def test_a_large_difference_that_is_neither_significant_nor_used_is_passed_over():
    inspection = make_inspection()
    inspection.erps[1, 0] += 20
    assert "Class averages at Po8." in panels(erp_figure(inspection))
    inspection.significant = None
    assert "Class averages at Po8." in panels(erp_figure(inspection))


def test_significant_stretches_are_shaded():
    (stretch,) = panels(erp_figure(make_inspection()))["Class averages at Po8."].patches
    assert (stretch.get_x(), stretch.get_width()) == pytest.approx((250, 100))


@pytest.mark.parametrize("system", ["neuromag", "GSN-HydroCel-128"])
def test_channels_without_standard_names_use_the_recordings_positions(system):
    if system == "neuromag":
        info = mne.channels.read_meg_canonical_info(system)
    else:
        montage = mne.channels.make_standard_montage(system)
        info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    inspection = make_inspection(info.ch_names, info.get_channel_types(), positions)
    for sensors in sensor_groups(inspection):
        axes = Figure().add_subplot()
        sensors.draw(axes, np.exp(-50 * positions[:, 0]))
        assert hottest(axes)[0] < -0.05


def test_the_confusion_matrix_has_true_classes_in_rows():
    predictions = make_result().predictions
    predictions.loc[1:2, "score"] = 1.0
    texts = panels(roc_figure(predictions, False))["Decisions, test epochs"].texts
    counts = {text.get_position(): text.get_text().split()[0] for text in texts}
    assert counts == {(0, 0): "48", (1, 0): "2", (0, 1): "0", (1, 1): "10"}


def test_tensorboard_gets_a_card_that_is_readable_at_its_size(tmp_path):
    [(name, card)] = card_images(make_inspection([r"$\bad$", "脳"], significant=None)).items()
    with SummaryWriter(tmp_path) as writer:
        add_png(writer, name, card, 50)
    [image] = EventAccumulator(str(tmp_path)).Reload().Images("attention")
    assert (image.step, image.encoded_image_string) == (50, card)
    assert image.width < image.height < 700
    plain = make_inspection(temporal=None, spatial=None, saliency=None)
    assert list(card_images(plain)) == ["activation"]


def test_learned_attention_is_told_from_the_response():
    learned = make_inspection(learned=True)
    assert set(panels(attention_card(learned))) == {
        "Temporal attention, learned",
        "Spatial attention, learned",
    }
    caption = model_plots(learned)["attention"].caption
    assert "shows what the network needs" in caption
    assert "shows where the response is" in caption


@pytest.mark.parametrize(("auc", "marked"), [(0.6, True), (0.9, False)])
def test_a_lucky_score_does_not_clear_a_map_that_was_learned_from_noise(auc, marked):
    inspection = make_inspection(learned=True, classes_alike=True, auc=auc, p_value=1e-4)
    texts = [text.get_text() for text in attention_card(inspection).texts]
    assert ("No different from chance" in texts) == marked
