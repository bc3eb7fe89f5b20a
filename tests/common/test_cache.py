import numpy as np
import pytest

from shamble.common.cache import cached


@pytest.mark.parametrize(
    "damage",
    [lambda old: old[:-9], lambda old: old.replace(b"\x07\x07", b"\x07\x08"), lambda old: b""],
)
def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("SHAMBLE_CACHE", str(tmp_path))
    cached("sevens", lambda: {"values": np.full(99, 7, np.uint8)})
    assert cached("sevens", dict)["values"].sum() == 693
    (tmp_path / "sevens.npz").write_bytes(damage((tmp_path / "sevens.npz").read_bytes()))
    assert cached("sevens", lambda: {"values": np.ones(3)})["values"].sum() == 3
