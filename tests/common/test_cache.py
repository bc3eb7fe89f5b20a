import os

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


def test_what_was_used_longest_ago_makes_room(tmp_path, monkeypatch):
    monkeypatch.setenv("SHAMBLE_CACHE", str(tmp_path))
    monkeypatch.setattr("shamble.common.cache.MOST_BYTES", 25_000)
    names = ["my results", *(f"people-2-{digit * 8}" for digit in "abc")]
    for age, name in enumerate(names):
        cached(name, lambda: {"values": np.zeros(1000)})
        os.utime(tmp_path / f"{name}.npz", (age, age))
    assert sorted(each.stem for each in tmp_path.iterdir()) == [names[0], *names[2:]]
