import numpy as np
import pandas as pd
import pytest

from stacnn import StacnnError
from tests.runs import TINY, table, train

EASY = ["data=matrix", "data.simulation.noise=0.2", "data.simulation.channels=4"]


def yes_or_no(rng, interval=0.6):
    codes, answers = rng.integers(1, 3, (2, 6, 20)), rng.integers(1, 3, (2, 6, 1))
    selection, position = np.indices((6, 20)).reshape(2, -1)
    onsets = (selection * 30 + position) * interval
    return [
        pd.DataFrame({"onset": onsets, "selection": selection}).assign(
            code=shown.ravel(), label=(shown == attended).astype(int).ravel()
        )
        for shown, attended in zip(codes, answers, strict=True)
    ]


def without_labels(rng):
    return pd.DataFrame({"onset": [0.0]})


def test_ones_own_codes_are_simulated_and_spelled(tmp_path):
    metrics = train(tmp_path, *EASY, *TINY, "data.codes={1:AB,2:CD,3:AC,4:BD}")
    assert (metrics["n_symbols"], metrics["symbol_accuracy"]) == (4, 1)


def test_ones_own_schedule_is_simulated_and_spelled(tmp_path):
    own = [f"data.simulation.paradigm={__name__}.yes_or_no", "+data.simulation.interval=0.5"]
    metrics = train(tmp_path, *EASY, *own, "data.codes={1:[yes],2:[no]}")
    assert metrics["simulated"]
    assert (metrics["n_symbols"], metrics["symbol_accuracy"]) == (2, 1)
    assert np.median(np.diff(table(tmp_path)["onset"])) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [(["without_labels"], "onset .* and label"), (["yes_or_no", "data.simulation.soa=1"], "soa")],
)
def test_a_mistake_is_named(tmp_path, words, message):
    with pytest.raises(StacnnError, match=message):
        train(tmp_path, *EASY, f"data.simulation.paradigm={__name__}.{words[0]}", *words[1:])
