import mne
import numpy as np
import pytest
from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.tensorboard import SummaryWriter

from stacnn.reporting.erps import erp_figure
from stacnn.reporting.performance import roc_figure
from stacnn.reporting.scalp import sensor_groups
from stacnn.reporting.tensorboard import log_inspection
from stacnn.reporting.weights import attention_figure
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
    for title in ("Temporal attention", "Saliency over time"):
        ms, weights = drawn[title].lines[-1].get_data()
        assert ms[weights.argmax()] == pytest.approx(300, abs=20)
    for title in ("Difference at 300 ms", "Spatial attention", "Saliency by channel"):
        x, y = hottest(drawn[title])
        assert x > 0.02, "PO8 is on the right"
        assert y < -0.04, "and at the back"
    assert "simulated" in figure.get_suptitle()
    assert not attention_figure(make_inspection(simulated=False)).get_suptitle()


def test_an_ablation_shows_only_the_attention_that_it_has():
    drawn = panels(attention_figure(make_inspection(temporal=None)))
    assert "Spatial attention" in drawn
    assert "Temporal attention" not in drawn


@pytest.mark.parametrize("names", [[f"ch{i}" for i in range(8)], ["TP9", "AF7", "AF8", "TP10"]])
def test_unnamed_or_few_channels_get_bars(names):
    bars = panels(attention_figure(make_inspection(names)))["Spatial attention"].patches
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


def test_tensorboard_gets_an_image_for_each_step(tmp_path):
    names = [r"$\bad$", "脳"]
    with SummaryWriter(tmp_path) as writer:
        for step in (0, 50):
            log_inspection(writer, make_inspection(names), "validation", step)
        plain = make_inspection(names, temporal=None, spatial=None, saliency=None)
        log_inspection(writer, plain, "test", 50)
    events = EventAccumulator(str(tmp_path)).Reload()
    assert events.Tags()["images"] == ["validation/attention", "test/erps"]
    assert [image.step for image in events.Images("validation/attention")] == [0, 50]
