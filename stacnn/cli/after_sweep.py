"""Ending a sweep with the comparison of its runs."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from stacnn.cli.sweep_folder import replaces_nothing_yet
from stacnn.run.folder import remove
from stacnn.utils.errors import StacnnError


class CompareRuns(Callback):
    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        from stacnn.cli.compare import compare_runs
        from stacnn.reporting.comparison import FILES

        folder = Path(config.hydra.sweep.dir)
        if replaces_nothing_yet(folder):
            return
        # After resume=true or overwrite=true, an earlier comparison is of other runs.
        remove(folder / "comparison" / name for name in FILES)
        try:
            compare_runs([folder], folder / "comparison")
        except StacnnError as error:
            print(f"The runs in {folder} are finished, but were not compared: {error}")
