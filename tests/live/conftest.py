import pytest

from tests.live.confined import confine


@pytest.fixture(scope="session", autouse=True)
def confined(tmp_path_factory):
    confine(tmp_path_factory.mktemp("lsl"))


@pytest.fixture(scope="session")
def lsl(confined):
    """pylsl, for this process and its children confined to this machine."""
    return pytest.importorskip("pylsl")
