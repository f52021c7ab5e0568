"""Bringing the decoder files of earlier releases up to today's format."""

from typing import Any


def upgrade_decoder(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the contents of a decoder.pt of any earlier format, as today's format has them.

    What an old format left unsaid is stated outright, so that no later default can alter it.
    """
    if stored["format_version"] < 2:
        stored = _from_format_1(stored)
    if stored["format_version"] < 3:
        stored = _from_format_2(stored)
    return stored


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has no statistics, so its scores are summed and it cannot adapt."""
    unknown = dict.fromkeys(("onset_column", "trigger_mask", "interval"))
    return stored | {
        "reading": unknown | stored["reading"],
        "preprocessing": {"causal": False} | stored["preprocessing"],
        "pipelines": [{"moments": None, "statistics": None} | one for one in stored["pipelines"]],
    }


def _from_format_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 2 does not say where the symbols lay on the screen, and names no language model.

    Its confidence was not widened for a short calibration, and stays as it was.
    """
    pipelines = [
        one | {"moments": one["moments"] and one["moments"] | {"widens": False}}
        for one in stored["pipelines"]
    ]
    stored = {"language_model": None, "language": None} | stored | {"pipelines": pipelines}
    return stored | {"codebook": stored["codebook"] and {"places": None} | stored["codebook"]}
