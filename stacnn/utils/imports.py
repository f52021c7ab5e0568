"""Loading Lightning without the library for language models, which it never uses."""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from typing import Any

_LIBRARY = "transformers"


class _LoadedOnUse:
    """Stands for a class of that library until one of its attributes is asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(getattr(import_module(_LIBRARY), self._name), attribute)


def import_torchmetrics() -> None:
    """Import torchmetrics, as Lightning is about to, and put off its import of transformers.

    Where that is installed, torchmetrics takes two classes from it for its metrics of text, which
    costs a third of Lightning's time to load. Those metrics still work.
    """
    if sys.modules.keys() & {"torchmetrics", _LIBRARY} or not (spec := find_spec(_LIBRARY)):
        return
    sys.modules[_LIBRARY] = stand_in = module_from_spec(spec)
    vars(stand_in).update({name: _LoadedOnUse(name) for name in ("AutoModel", "AutoTokenizer")})
    try:
        with suppress(ImportError):  # a later version that wants more is imported the usual way
            import_module("torchmetrics")
    finally:
        del sys.modules[_LIBRARY]
