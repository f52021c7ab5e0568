import numpy as np
import onnxruntime
import pytest

from stacnn import Decoder, StacnnError
from stacnn.cli.main import main
from stacnn.data.epochs import gather
from stacnn.utils.config import model_names
from tests.planted import oddball, save
from tests.runs import table, train

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return {
        key: save(oddball(seed=n), folder / f"{n}_raw.fif")
        for n, key in enumerate(["files", "test_files"])
    }


@pytest.mark.parametrize("model", model_names())
def test_the_saved_and_the_exported_decoder_give_the_runs_scores(files, tmp_path, model):
    words = [
        "data=recordings",
        f"model={model}",
        "trainer.max_steps=4",
        "training.calibration_folds=2",
    ]
    train(tmp_path, *words, **files)
    decoder, expected = Decoder.load(tmp_path), table(tmp_path)
    prediction = decoder.predict(files["test_files"])
    np.testing.assert_allclose(prediction.scores, expected["score"], atol=1e-5)

    path = tmp_path / "decoder.onnx"
    main(["export", str(tmp_path), "--onnx", str(path)])
    contents = decoder._contents
    epochs = gather([oddball(seed=1)], contents.channels, contents.settings)[0]
    score, probability = onnxruntime.InferenceSession(path).run(None, {"epochs": epochs.X})
    np.testing.assert_allclose(score, expected["score"], atol=2e-3)
    np.testing.assert_allclose(probability, expected["probability"], atol=1e-3)


def test_a_model_that_cannot_be_exported_says_why(files, tmp_path):
    classifier = "model.classifier=sklearn.neighbors.KNeighborsClassifier"
    train(tmp_path, "data=recordings", "model=erpcca", classifier, **files)
    with pytest.raises(StacnnError, match=r"cannot be exported to ONNX: .*scikit-learn"):
        Decoder.load(tmp_path).export_onnx(tmp_path / "decoder.onnx")
    assert not (tmp_path / "decoder.onnx").exists()
