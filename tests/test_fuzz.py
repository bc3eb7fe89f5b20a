"""Mangled files are read or refused, and never crash. SHAMBLE_FUZZ sets how many to try."""

import contextlib
import os
import random
import struct

import pytest

import shamble
from shamble.common.files import Input
from shamble.data.geography.people import read_people
from shamble.data.networks.links import read_degrees, read_links
from shamble.decide.conditions import Condition
from shamble.model import catalogue
from shamble.model.model import Model
from shamble.model.sources.document import parse_layer
from tests.support import CASES

ROUNDS = int(os.environ.get("SHAMBLE_FUZZ", "200"))
SZR = shamble.load("szr")
SPLINTERS = [
    *(bytes([each]) for each in b"\n\r\t ,;|\"'#=[]{}()<>&-+*/.:%e09\x00\xff"),
    *(
        word.encode()
        for word in [
            "inf",
            "nan",
            "1e999",
            "-1",
            "9" * 30,
            "false",
            "[]",
            "{}",
            '""',
            "é",
            "²",
            "٣",
            "\n\n",
            "ever(",
            "t",
            "N",
        ]
    ),
]


def as_text(content):
    return content.decode(errors="replace")


def a_model(content):
    Model([parse_layer("model.toml", as_text(content))])


READERS = {
    "condition": (
        b"ever(Z > 2 * S, 3, today + 1) and not min(R, 1) ** 2 < (t if N else new(bite))",
        lambda c: Condition(SZR, as_text(c), None),
    ),
    "model": (catalogue.text("munz-strikes").encode(), a_model),
    "network model": (catalogue.text("social").encode(), a_model),
    "map model": ((CASES / "towns/model.toml").read_bytes(), a_model),
    "counts": (
        b"Title\ndate;cases;deaths\n01.02.2020;1.234,5;0\n02.02.2020;;1\n13.02.2020;7;2\nTotal;9;3",
        lambda c: shamble.read_counts(Input("a.csv", c)),
    ),
    "links": (
        b"# links\nfrom,to,weight\nann,bo,1\nbo,cy,2\ncy,,\n",
        lambda c: read_links(Input("a.csv", c), (), None),
    ),
    "spaced links": (
        b"10 1 2\n20 2 3\n30 3 1\n",
        lambda c: read_links(Input("a.txt", c), (), None),
    ),
    "degrees": (b"degree,count\n1,5\n2,7\n30,1", lambda c: read_degrees(Input("a.csv", c))),
    "people": (
        b"west,north,people\n-1.5,53,20\n-1,53.5,3\n",
        lambda c: read_people(Input("a.csv", c), 1e-6),
    ),
    "people.bin": (
        struct.pack("<I4f", 2, -1.5, 53, 0, 51),
        lambda c: read_people(Input("a.bin", c), 1),
    ),
    "preset": (
        (CASES / "towns/z_conf.xml").read_bytes()[38:],
        lambda c: shamble.load(f"<all>{as_text(c)}</all>"),
    ),
}


def mangled(content, random_keys):
    for _ in range(random_keys.randint(1, 4)):
        start = random_keys.randrange(len(content) + 1)
        end, other = (
            start + random_keys.choice([0, 0, 1, 1, 4, 30]),
            random_keys.randrange(len(content) + 1),
        )
        patch = random_keys.choice(
            [
                b"",
                random_keys.choice(SPLINTERS),
                random_keys.choice(SPLINTERS),
                content[other : other + 12],
            ]
        )
        content = content[:start] + patch + content[end:]
    return content


@pytest.mark.parametrize("kind", READERS)
def test_a_mangled_file_is_read_or_refused(kind):
    (content, read), random_keys, faults = READERS[kind], random.Random(1), {}
    read(content)
    for _ in range(ROUNDS):
        trial = mangled(content, random_keys)
        try:
            with contextlib.suppress(shamble.ShambleError):
                read(trial)
        except Exception as fault:
            faults[repr(fault)[:40]] = trial
    assert not faults
