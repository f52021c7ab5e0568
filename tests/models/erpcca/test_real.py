"""The matrix speller of Guger et al. (2009), with the defaults of conf/model/erpcca.yaml."""

from pathlib import Path

import pytest
import yaml

from stacnn.data.epochs import gather
from stacnn.io import ReadOptions, read, select_events
from stacnn.preprocessing.channels import choose_channels
from stacnn.preprocessing.settings import Preprocessing
from stacnn.spelling.pipeline import SpellingPipeline
from tests.models.erpcca.speller import decode

CONFIG = yaml.safe_load((Path(__file__).parents[3] / "conf/model/erpcca.yaml").read_text())


@pytest.fixture(scope="module")
def subjects(real_data):
    settings, found = Preprocessing(**CONFIG["preprocessing"]), {}
    for subject in (6, 7, 8):
        runs = read(real_data / "bnci2015_003" / f"s{subject}.mat")
        runs = [select_events(run, ReadOptions()) for run in runs]
        found[subject] = gather(runs, choose_channels(runs, settings)[0], settings)[0]
    return found


def start(epochs):
    pipeline = SpellingPipeline(CONFIG, epochs.channels, epochs.settings)
    pipeline.front.fit(epochs.X, seed=0)
    return pipeline


def text(scores, epochs):
    return "".join(epochs.codebooks[0].symbols[index] for index in scores.argmax(1))


def test_subject_8_spells_water(subjects):
    train, test = (subjects[8][subjects[8].column("part") == part] for part in ("train", "test"))
    pipeline = start(train)
    pipeline.model.fit(pipeline.fit_data(train))
    assert text(decode(pipeline.model, pipeline.fit_data(test)), test) == "WATER"


def test_leaving_one_symbol_out_gets_26_of_30(subjects):
    spelled = ""
    for epochs in subjects.values():
        pipeline = start(epochs)  # CCA is blind to the channel scaling that this learns
        spelled += text(pipeline.model.leave_one_out(pipeline.fit_data(epochs)), epochs)
    right = sum(a == b for a, b in zip(spelled, 3 * "LUKASWATER", strict=True))
    assert right >= 26, spelled
