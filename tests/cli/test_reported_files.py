"""Files in layouts that users have reported, from the command to the result that they expect."""

import json

import pytest

from stacnn import Decoder
from tests.cli.running import metrics, train
from tests.conftest import REAL_DATA
from tests.runs import table

pytestmark = pytest.mark.slow

SAMPLES = sorted((REAL_DATA.parent / "inputs").glob("*/expected.json"))
TWINS = sorted((REAL_DATA.parent / "inputs").glob("*/options.json"))
# What must be said, where a file cannot be read exactly as its clean twin.
NOTES = {
    "fif-sign-bit": "data.trigger_mask",
    "railed-stretches": "saturated, flat or missing for a while: Pz",
    "nan-packets": "bridged",
}
ABSENT = pytest.param(None, marks=pytest.mark.skip("the sample files are absent"), id="absent")


@pytest.mark.parametrize("path", SAMPLES or [ABSENT], ids=lambda path: path.parent.name)
def test_a_file_is_decoded_or_refused_with_the_remedy(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(path.parent)
    expected = json.loads(path.read_text())
    words = [f"data.files={expected['files']}", *expected["overrides"], f"out={tmp_path}"]
    quick = ["model=toeplitz_lda", "protocol=kfold", "protocol.folds=2", "report=false"]
    status = train(*words, base=["data=recordings", "protocol.permutations=0", *quick])
    if "refusal_words" in expected:
        message = capsys.readouterr().err
        assert status == 1
        assert any(word in message for word in expected["refusal_words"]), message
        return
    assert status == 0
    assert len(Decoder.load(tmp_path).ch_names) == expected["n_channels"]
    counts = table(tmp_path)["label"].value_counts()
    assert (counts[1], counts[0]) == (expected["n_targets"], expected["n_nontargets"])
    assert metrics(tmp_path)["auc"] >= expected["min_auc"]


@pytest.mark.parametrize("path", TWINS or [ABSENT], ids=lambda path: path.parent.name)
def test_a_faulty_file_gives_what_its_clean_twin_gives(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent)
    name, options = path.parent.name, json.loads(path.read_text())
    base = ["data=recordings", "model=toeplitz_lda", "protocol.permutations=0", "report=false"]
    for kind in ("case", "clean"):
        assert train(*options[kind], f"out={tmp_path / kind}", base=base) == 0
    case, clean = metrics(tmp_path / "case"), metrics(tmp_path / "clean")
    assert case["auc"] == pytest.approx(clean["auc"], abs=0.01)
    if name in NOTES:
        assert any(NOTES[name] in note for note in case["notes"])
    if name != "fif-sign-bit":  # its masked stimuli come back only with the option
        assert table(tmp_path / "case")["label"].equals(table(tmp_path / "clean")["label"])
