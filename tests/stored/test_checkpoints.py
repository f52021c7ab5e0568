"""Stored checkpoints must open as docs/lightning.md says, and give what they gave.

`trainer_` ones are from a user's Trainer, and the others from the command. In the `wrapped_` ones
the command had put something around the network: a second logit, a whitening or a bridge.
"""

import numpy as np
import pytest

from tests.stored import cases

ANSWERS = cases.expected("checkpoints.json")


@pytest.mark.parametrize("name", ANSWERS)
def test_a_checkpoint_gives_the_logits_that_it_gave(name):
    stored = ANSWERS[name]["logits"]
    assert np.ptp(np.diff(stored)) > 0.05
    np.testing.assert_allclose(cases.logits(cases.load_module(name)), stored, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_trainer_predicts_what_it_predicted(name):
    stored, found = ANSWERS[name]["predicted"], cases.trainers_scores(cases.load_module(name))
    assert np.ptp(stored) > 0.05
    np.testing.assert_allclose(found, stored, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", [name for name in ANSWERS if name.startswith("trainer")])
def test_a_trainer_goes_on_from_it(name):
    trainer, steps = cases.going_on(name), cases.STEPS_PER_EPOCH * (cases.EPOCHS + 1)
    [optimizer] = trainer.optimizers
    assert trainer.global_step == steps
    assert {int(state["step"]) for state in optimizer.state.values()} == {steps}

    stored = ANSWERS[name]["going_on"]
    assert not np.allclose(stored, ANSWERS[name]["logits"], rtol=0, atol=0.03 * np.ptp(stored))
    cases.assert_near(cases.logits(trainer.lightning_module), stored)
