"""How long `Decoder.decode_selection` takes for 180 flashes on 8 channels of noise.

python benchmarks/closed_loop.py
"""

import contextlib
import io
import tempfile
import timeit

import numpy as np
import pandas as pd
from accuracy import markdown

from stacnn import Decoder
from stacnn.cli.train import compose
from stacnn.run.run import run
from stacnn.run.spec import RunSpec

MODELS = ("erpcca", "toeplitz_lda", "eegnet", "auto", "sta_cnn")
_SIMULATED = "data=matrix data.simulation.channels=8 data.simulation.selections=8"
_OWN_BAND = ("l_freq", "h_freq", "sfreq", "baseline")


def decoder_of(model: str) -> Decoder:
    config = compose([f"model={model}", *_SIMULATED.split(), "report=false", "trainer.max_steps=5"])
    # The model's own band and rate, as with a user's files, and not the paradigm's.
    own = compose([f"model={model}", "data=recordings"])["data"]
    config["data"] |= {key: own[key] for key in _OWN_BAND}
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        run(RunSpec.from_config(config | {"out": folder}))
        return Decoder.load(folder)


def milliseconds(decoder: Decoder, sfreq: float) -> float:
    signal = np.random.default_rng(0).normal(0, 1e-5, (8, int(36 * sfreq)))
    onsets, codes = 3 + 0.175 * np.arange(180), np.tile(np.arange(1, 13), 15)
    times = timeit.repeat(
        lambda: decoder.decode_selection(signal, onsets, codes, sfreq=sfreq), number=1, repeat=31
    )
    return 1000 * float(np.median(times))


def main() -> None:
    columns = {}
    for model in MODELS:
        decoder = decoder_of(model)
        columns[model] = {f"{hz} Hz": f"{milliseconds(decoder, hz):.0f} ms" for hz in (256, 1000)}
    print(markdown(pd.DataFrame(columns).rename_axis("Signal at")))


if __name__ == "__main__":
    main()
