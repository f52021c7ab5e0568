"""A base for modules whose buffers take their shapes from the training data."""

from typing import Any

from torch import nn


class Fitted(nn.Module):
    """Loads a state dict whatever the shapes of its buffers, such as a number of components."""

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        for name, buffer in list(self.named_buffers(remove_duplicate=False)):
            if prefix + name in state_dict:
                owner, _, own_name = name.rpartition(".")
                resized = buffer.new_empty(state_dict[prefix + name].shape)
                setattr(self.get_submodule(owner), own_name, resized)
        super()._load_from_state_dict(state_dict, prefix, *args)
