"""Ending a sweep with the comparison of its runs."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from stacnn.errors import StacnnError


class CompareRuns(Callback):
    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        from stacnn.cli.compare import compare_runs

        folder = Path(config.hydra.sweep.dir)
        try:
            compare_runs([folder], folder / "comparison")
        except StacnnError as error:
            print(f"The runs in {folder} are finished, but were not compared: {error}")
