"""What every model in conf/model must do. A new YAML file is picked up by itself."""

import io
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
import torch

from stacnn.models import ClosedForm
from stacnn.utils.config import model_config, model_names
from stacnn.utils.errors import StacnnError
from tests.models.planted import auc, build, correlation, fit, planted, scores

every_model = pytest.mark.parametrize("name", model_names())

TRAIN, PATTERN = planted()
TEST, _ = planted(seed=1)
CLOSED_FORM = [name for name in model_names() if isinstance(build(name, TRAIN), ClosedForm)]
DOCS = Path(__file__).parents[2] / "docs" / "models.md"


@cache
def trained(name):
    return fit(name, TRAIN)


@every_model
def test_the_config_carries_its_name(name):
    assert model_config(name)["name"] == name


@every_model
def test_the_docs_have_a_row_for_it(name):
    assert re.search(rf"^\| `{name}` \|", DOCS.read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("batch", [1, 7])
@every_model
def test_epochs_become_two_logits(name, batch):
    logits = trained(name)(TEST.X[:batch])
    assert logits.shape == (batch, 2)
    assert logits.dtype == torch.float32


@every_model
def test_a_planted_response_is_found(name):
    assert auc(trained(name), TEST) > 0.9


@every_model
def test_an_epoch_is_scored_on_its_own(name):
    model = trained(name)
    alone = torch.cat([scores(model, epoch[None]) for epoch in TEST.X[:4]])
    among_artefacts = scores(model, torch.cat([TEST.X[:4], 50 * TEST.X[4:20]]))[:4]
    torch.testing.assert_close(among_artefacts, alone, atol=1e-4, rtol=1e-4)


@every_model
def test_an_epoch_without_signal_has_a_finite_score(name):
    assert scores(trained(name), torch.zeros_like(TEST.X[:2])).isfinite().all()


@every_model
def test_a_fresh_model_loads_the_weights(name):
    file = io.BytesIO()
    torch.save(trained(name).state_dict(), file)
    file.seek(0)
    fresh = build(name, TRAIN)
    fresh.load_state_dict(torch.load(file, weights_only=True))
    torch.testing.assert_close(scores(fresh, TEST.X), scores(trained(name), TEST.X))


@every_model
def test_a_seed_fixes_the_fit_and_the_data_stay_as_they_were(name):
    data = replace(TRAIN, X=TRAIN.X.clone())
    first, second = (scores(fit(name, data, steps=3), TEST.X) for _ in range(2))
    assert torch.equal(first, second)
    assert torch.equal(data.X, TRAIN.X)


@every_model
def test_filters_and_patterns_are_exposed(name):
    filters, patterns, waves = trained(name).components(TRAIN.X, TRAIN.y)
    assert filters.shape == patterns.shape == (len(waves), 6)
    assert waves.shape[1] == 32
    # However the components divide the response, together they must resemble its topography.
    assert correlation((patterns.T @ waves)[:, 10:15].mean(1), PATTERN) > 0.6


@every_model
def test_an_average_reference_and_a_flat_channel_do_no_harm(name):
    def spoil(data):
        X = data.X.clone()
        X[:, :5] -= X[:, :5].mean(1, keepdim=True)
        X[:, 5] = 0
        return replace(data, X=X)

    train, test = (spoil(planted(size=2.5, seed=seed)[0]) for seed in (0, 1))
    assert auc(fit(name, train), test) > 0.9


@every_model
def test_rare_targets_are_found(name):
    assert auc(fit(name, planted(400, every=20, size=2.0)[0]), planted(size=2.0, seed=1)[0]) > 0.9


@pytest.mark.parametrize("n_channels", [1, 48])
@every_model
def test_one_channel_or_more_than_there_are_samples_and_epochs(name, n_channels):
    train, test = (planted(40, n_channels, size=4.0, seed=seed)[0] for seed in (0, 1))
    assert auc(fit(name, train, steps=25), test) > 0.8


@pytest.mark.parametrize("name", CLOSED_FORM)
def test_a_second_fit_forgets_the_first(name):
    model = build(name, TRAIN)
    model.fit(TEST)
    model.fit(TRAIN)
    torch.testing.assert_close(scores(model, TEST.X), scores(trained(name), TEST.X))


@pytest.mark.parametrize("name", CLOSED_FORM)
def test_data_without_targets_are_refused(name):
    with pytest.raises(StacnnError, match="target"):
        build(name, TRAIN).fit(TRAIN[TRAIN.y == 0])
