"""The checkpoint from which a fit resumes."""

from pathlib import Path
from typing import Any

from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from stacnn.utils.storage import load_tensors, save_tensors

LAST = "last.ckpt"


def last_checkpoint(folder: Path) -> ModelCheckpoint:
    # Following the step keeps its state apart from that of a user's plain ModelCheckpoint.
    options: dict[str, Any] = {"enable_version_counter": False, "save_on_train_epoch_end": True}
    return ModelCheckpoint(folder, Path(LAST).stem, monitor="step", mode="max", **options)


class RunCheckpointIO(TorchCheckpointIO):
    """Lightning's goes through the system's temporary folder, from where a move is not atomic.

    ModelCheckpoint also forgets its best weights if a run's folder has moved since.
    """

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        if "callbacks" in checkpoint:  # Lightning also passes bare weights between processes
            checkpoint = checkpoint | {"folder": str(Path(path).parent)}
        save_tensors(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = load_tensors(Path(path))
        if "callbacks" not in checkpoint:
            return checkpoint
        before, now = checkpoint["folder"], str(Path(path).resolve().parent)

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {moved(key): moved(item) for key, item in value.items()}
            return value.replace(before, now, 1) if isinstance(value, str) else value

        return checkpoint | {"callbacks": moved(checkpoint["callbacks"])}
