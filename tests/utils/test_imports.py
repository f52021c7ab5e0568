import subprocess
import sys
from importlib.util import find_spec

import pytest

_CHECK = """
import sys
from stacnn.utils.imports import import_torchmetrics
import_torchmetrics()
assert "torchmetrics" in sys.modules
assert not [name for name in sys.modules if name.startswith("transformers")]
from torchmetrics.functional.text.bert import AutoTokenizer
assert AutoTokenizer.from_pretrained.__self__ is sys.modules["transformers"].AutoTokenizer
"""


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("transformers"), reason="needs transformers")
def test_transformers_is_loaded_only_once_a_metric_uses_it():
    subprocess.run([sys.executable, "-c", _CHECK], check=True)
