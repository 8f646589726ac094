import pytest

import tlecast
from support import STATION


@pytest.fixture
def load(tmp_path):
    def load(content, flags=None):
        (path := tmp_path / "tlecast.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tlecast.load_config(path, flags)

    return load


def test_flags_override_variables_which_override_the_file(load, monkeypatch, tmp_path):
    monkeypatch.setenv("TLECAST_REFINERS", "3")
    monkeypatch.setenv("TLECAST_ONLY", "5, 6")
    monkeypatch.setenv("TLECAST_HTTP", "127.0.0.1:2")
    config = load('refiners = 1\nhttp = "off"\nfeed = "ipc://x"\ndata_dir = "d"', {"http": "127.0.0.1:3", "feed": None})
    assert (config.refiners, config.only, config.http, config.feed) == (3, (5, 6), "127.0.0.1:3", ("ipc://x",))
    assert config.data_dir == str(tmp_path / "d")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it(load, encoding):
    text = ("# Daejeon, 36° north" + STATION.replace("name", "Name")).replace("\n", "\r\n")
    assert load(text.encode(encoding)) == load(STATION)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STATION.replace("altitude_m", "altitud_m"), "did you mean `altitude_m`"),
        ("refiner = 1", "did you mean `refiners`"),
        (STATION.replace("36.3807", "136.3807"), "latitude_deg"),
        (STATION.replace("36.3807", "nan"), "latitude_deg"),
        (STATION.replace("36.3807", "36,3807"), "line 4"),
        (STATION.replace("daejeon", "dae.jeon"), "may hold only"),
        (STATION * 2, "given twice"),
        ("[[satellite]]\nnorad_id = 5\n[[satellite]]\nnorad_id = 600000\nalias = 5", "given twice"),
        ("version = 2", "version 2"),
    ],
)
def test_a_mistake_is_named(load, text, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        load(text)


def test_a_bad_variable_is_named(monkeypatch):
    monkeypatch.setenv("TLECAST_REFINERS", "many")
    with pytest.raises(tlecast.InputError, match="TLECAST_REFINERS"):
        tlecast.load_config()
