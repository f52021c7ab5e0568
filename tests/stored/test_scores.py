"""The same settings and seed must train the models that they trained in the release."""

import numpy as np
import pytest

from tests.stored.cases import (
    BRIEF,
    CLOSED_FORMS,
    TRAININGS,
    assert_near,
    expected,
    outcome,
    predicted,
    train,
)
from tests.training.outside import Braindecoded

pytestmark = pytest.mark.slow

IN_ONE_STEP = [*CLOSED_FORMS, "closed_form_with_init"]
NETWORKS = {name: one for name, one in TRAININGS.items() if name not in IN_ONE_STEP}


@pytest.mark.parametrize("name", IN_ONE_STEP)
def test_a_closed_form_gives_the_scores_that_it_gave(name):
    stored, found = expected("scores.json")[name], outcome(train("run", **TRAININGS[name]))
    assert np.ptp(stored["scores"]) > 0.5
    np.testing.assert_allclose(found["scores"], stored["scores"], rtol=0, atol=1e-3)
    assert found["validation_auc"] == pytest.approx(stored["validation_auc"], abs=1e-3)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_gives_the_scores_that_it_gave(name):
    stored, found = expected("scores.json")[name], outcome(train("run", **NETWORKS[name]))
    assert np.ptp(stored["scores"]) > 0.5
    assert_near(found["scores"], stored["scores"])
    assert found["validation_auc"] == pytest.approx(stored["validation_auc"], abs=0.02)


def test_the_changelogs_keys_train_a_users_network_as_it_was_trained():
    training = BRIEF | {"whiten": None, "monitor": "loss"}
    run = train("run", model=Braindecoded, data={"clip": None}, training=training)
    stored = expected("decoders.json")["outside_braindecoded"]["scores"]
    assert_near(predicted(run.decoder)["scores"], stored)
