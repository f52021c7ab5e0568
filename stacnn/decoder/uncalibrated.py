"""The contents of a decoder that has had no calibration, and knows only channels and symbols."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stacnn.decoder.stored import Contents
from stacnn.io import ReadOptions
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.settings import Preprocessing
from stacnn.spelling.learner import check_can_start
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.transfer import knowing_nothing
from stacnn.utils.errors import StacnnError, check_range

# Those of model=auto, so that a later calibration can add to the decoder. The model stays unfitted.
_MODEL = {"name": "auto", "_target_": "stacnn.models.Auto"}
_SETTINGS = Preprocessing(l_freq=0.5, h_freq=24.0, sfreq=64.0, clip=3.0, causal=True)
_THRESHOLD = 0.9


def uncalibrated_contents(
    ch_names: Sequence[str], sfreq: float, codebook: Codebook, reading: ReadOptions, simulated: bool
) -> Contents:
    names = [] if isinstance(ch_names, str) else [str(name) for name in ch_names]
    if not names or len(set(names)) < len(names):
        raise StacnnError(
            f"ch_names must list one EEG channel or more, each once; got {ch_names!r}."
        )
    if not isinstance(codebook, Codebook):
        raise StacnnError(
            "Spelling with no calibration needs a Codebook; see Codebook.from_layout."
        )
    check_range("sfreq", sfreq, 16, 1e6)
    check_can_start(codebook, n_stages=1)
    channels = Channels(names, ["eeg"] * len(names), [[np.nan] * 3 for _ in names])
    settings = _SETTINGS
    if sfreq < settings.sfreq:
        settings = replace(settings, sfreq=float(sfreq), h_freq=min(24.0, 0.4 * sfreq))
    return Contents(
        channels=channels,
        settings=settings,
        reading=reading,
        codebook=codebook,
        stages=dict.fromkeys(codebook.members, 1),
        pipelines={"": {1: knowing_nothing(SpellingPipeline(dict(_MODEL), channels, settings))}},
        recorded_sfreq=float(sfreq),
        typical_size=0.0,
        trained_on=np.zeros(0, dtype=np.int64),
        stop_threshold=_THRESHOLD,
        simulated=simulated,
    )
