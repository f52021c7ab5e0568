import copy
import os
from pathlib import Path

import pytest

# Test workers run side by side, and threads that compete for a core are far slower than one.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

REAL_DATA = Path(os.environ.get("STACNN_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real recordings are absent; set STACNN_REAL_DATA to their folder")
    return REAL_DATA


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["STACNN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def remembered_simulations():
    """Hundreds of runs ask for the same few simulations, so each gets a copy of a recent one."""
    from stacnn.data import sources

    simulate, recent = sources.simulate, {}

    def remembered(**options):
        key = repr(options)
        recent[key] = recordings = recent.pop(key, None) or simulate(**options)
        if len(recent) > 8:
            del recent[next(iter(recent))]
        return copy.deepcopy(recordings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "simulate", remembered)
        yield


@pytest.fixture
def quiet_lightning():
    """Lightning's own tips, as on workers, are no faults of ours."""
    from stacnn.training.trainer import quiet_lightning

    with quiet_lightning():
        yield
