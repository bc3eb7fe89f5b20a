import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi.testclient import TestClient
from PIL import Image

import shamble
from shamble.model.loading import load_config
from shamble.web.app import make_app
from tests.support import CASES
from tests.web.conftest import serving

SIR = shamble.load("sir").to_toml()
MALTA = {"country": "MT", "values": {"k_r0": 3, "h_inf": 2, "n_seeds": 9}}
ENDLESS = {
    "text": '[compartments]\nX = 1e7\n[flows]\nin = "-> X : 1e7"\nout = "X -> : X"',
    "engine": "exact",
    "runs": 200,
    "days": 50,
}


def events(response):
    return [json.loads(line) for line in response.iter_lines()]


def wait_until_idle(client):
    for _ in range(600):
        if client.get("api/status").json() == {"running": 0, "queued": 0}:
            return True
        time.sleep(0.1)
    return False


@pytest.mark.parametrize(
    "headers",
    [{"host": "elsewhere.example"}, {"origin": "http://elsewhere.example"}, {"origin": "null"}],
)
def test_other_sites_are_refused(client, headers):
    assert client.post("api/model", json={"text": SIR}, headers=headers).status_code == 403


def test_a_token_is_needed_beyond_loopback():
    client = TestClient(make_app(load_config(), token="secret"))
    assert [client.get(path).status_code for path in ("/", "/api/status", "/?token=sécret")] == [
        401
    ] * 3
    assert client.get("/api/status", headers={"authorization": "Bearer secret"}).status_code == 200
    assert [client.get(path).status_code for path in ("/?token=secret", "/api/status")] == [200] * 2


@pytest.mark.parametrize(
    "table", ['[network]\nedges = "{}"', '[network]\ndegrees = "{}"', '[map]\npopulation = "{}"']
)
def test_a_browser_cannot_name_a_file(client, table):
    path = (CASES / "towns/people.csv").as_posix()
    assert (
        "cannot name a file"
        in events(client.post("api/simulate", json={"text": SIR + table.format(path)}))[-1]["error"]
    )
    assert (
        "not valid TOML"
        in client.post("api/model", json={"text": str(CASES / "towns/model.toml")}).json()[
            "problem"
        ]
    )
    assert (
        "no country" in events(client.post("api/map/country", json={"country": path}))[-1]["error"]
    )


@pytest.mark.parametrize(
    ("route", "body", "phrase"),
    [
        ("simulate", {"text": SIR, "days": 1e9}, "1000"),
        ("simulate", {"txt": SIR}, "text"),
        ("simulate", {"text": SIR, "parameters": {"I0": -1}}, "starts at -1"),
        ("network", {"text": SIR, "parameters": {"population": 1e7}}, "10,000 people"),
        ("counts", {"content": "A" * 9_000_000}, "8 MB"),
        ("counts", {"content": "AAAA"}, "counts.csv"),
        ("map/run", MALTA | {"start": [0, 0]}, "nobody lives"),
        ("map/run", MALTA | {"values": {}}, "missing"),
        ("forecast", {"study": "none"}, "forgotten"),
    ],
)
def test_a_bad_request_leaves_the_server_well(client, route, body, phrase):
    assert phrase in events(client.post(f"api/{route}", json=body))[-1]["error"]
    assert client.post("api/model", json={"text": SIR}).json()["parameters"]["beta"] == 0.5


def test_jobs_queue_and_end_with_their_connection(client):
    def is_queued(_):
        with client.stream("POST", "api/simulate", json=ENDLESS) as response:
            lines = response.iter_lines()
            first = json.loads(next(lines))
            time.sleep(2)
            return "queued" in first

    with ThreadPoolExecutor(6) as pool:
        assert 2 <= sum(pool.map(is_queued, range(6))) <= 4
    assert wait_until_idle(client)


def test_zombie_sims_switches(tmp_path):
    with (
        serving("/MOVIE", "--config", CASES / "towns/z_conf.xml", folder=tmp_path) as (_, link),
        httpx.Client(base_url=link, timeout=200, trust_env=False) as client,
    ):
        offered = client.get("api/catalogue").json()
        assert [(each["name"], each["start"]) for each in offered["presets"]] == [
            ("Base", None),
            ("Vaccinated", [-1.5, 53]),
        ]
        assert not offered["undead"]
        assert "result" in events(client.post("api/map/run", json=MALTA | {"days": 40}))[-1]
    assert len([*tmp_path.glob("gui_1_*.png")]) == 41
    assert Image.open(tmp_path / "gui_1_40.png").size == (1024, 700)
