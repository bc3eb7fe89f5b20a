import pytest
from hypothesis import settings

import shamble
from tests.support import CASES

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def patrol_fit():
    return shamble.fit(CASES / "patrol/model.toml", CASES / "patrol/zombies.csv", seed=1)


@pytest.fixture
def write(tmp_path):
    def write(text, name="counts.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
