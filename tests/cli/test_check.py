"""`tlecast check` on sound and faulty setups."""

import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from unittest.mock import Mock

import astropy_iers_data
import pytest

import tlecast
from days import Day, Sgp4Truth, us
from support import EPOCH, EXAMPLES, ROOT, STATION, Orbit
from tlecast.cli.main import main
from tlecast.orbit.time import DAY_US
from tlecast.transport.keys import make_keys
from tlecast.worker.store import Store


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    """Gives the exit status, and the lines that are not `ok`. The clock stands at the simulated days' start."""
    monkeypatch.chdir(tmp_path)

    def check(settings="", *flags, now_us=None):
        monkeypatch.setattr("tlecast.cli.commands.check.now_us", lambda: now_us or us(1))
        Path("tlecast.toml").write_text(f"{settings}\n{STATION}beam_width_deg = 2.0\n")
        status = main(["check", "--config", "tlecast.toml", *flags])
        lines = capsys.readouterr().out.splitlines()
        return status, "\n".join(" ".join(line.split()) for line in lines if not line.startswith("ok"))

    return check


def stored(**more):
    """An open store with one satellite, as a running worker has it."""
    day, store = Day(), Store(tlecast.Config(), Mock())
    day.post(0, Sgp4Truth().state(0, **more))
    store.open()
    store.save(list(day.pipeline.records.values()))
    return store, day.pipeline.records[26032]


def files():
    return {path: path.read_bytes() for path in Path().rglob("store*") if not path.name.endswith("-shm")}


def test_a_sound_setup_passes_and_nothing_is_made(check):
    assert check() == (0, "") and not Path("tlecast-data").exists()
    assert check("", "--config", str(EXAMPLES / "tlecast.toml"))[0] == 0


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        ("fead = 1", 2, "did you mean `feed`"),
        ('feed = "127.0.0.1:5555"', 2, "error feed: '127.0.0.1:5555' is not an endpoint"),
        ('feed = "tcp://*:5555"', 2, "not an endpoint"),
        ('publish = "tcp://127.0.0.1:99999"', 2, "not an endpoint"),
        ('publish = "tcp://127.0.0.1:5555"', 2, "also a feed"),
        ('publish = "ipc://nowhere/out"', 2, "does not exist"),
        ('publish = "tcp://0.0.0.0:5556"', 2, "beyond loopback"),
        ('publish = "tcp://0.0.0.0:5556"\ninsecure = true', 1, "warning publish: tcp://0.0.0.0:5556 is beyond"),
        ('http = "eighty"', 2, "not HOST:PORT"),
        ('http = "0.0.0.0:8080"', 0, "note http"),
        ('key = "lost.key_secret"', 2, "cannot read the key file"),
        ('iers_file = "tlecast.toml"', 2, "error tables"),
        ('data_dir = "tlecast.toml/data"', 2, "is not a folder"),
        ("refiners = 0", 1, "point TLEs only"),
        ("forecast = false", 1, "forecast is false"),
        ("[[satellite]]\nnorad_id = 7", 0, "no cospar_id for 7; pypredict"),
        ("[[satellite]]\nnorad_id = 400000", 1, "no alias for 400000"),
    ],
)
def test_a_faulty_setting_is_named(check, settings, status, words):
    found, said = check(settings)
    assert found == status and words in said


def test_a_missing_extra_and_a_full_disk(check, monkeypatch):
    monkeypatch.setattr("tlecast.worker.health.checkup.has_forecast", lambda: False)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: Mock(free=5e6))
    status, said = check()
    assert status == 1 and "install tlecast[forecast]" in said and "only 5 MB free" in said


def test_keys(check):
    make_keys(Path("worker")), make_keys(Path("other"))
    peers = "--allow", "other.key", "--feed-key", "other.key", "--publish", "tcp://0.0.0.0:5556"
    assert check("", "--key", "worker.key_secret", *peers) == (0, "")
    assert check("", "--key", "worker.key", *peers)[0] == check("", *peers)[0] == 2
    assert "does not lock" in check("", "--key", "worker.key_secret", "--allow", "other.key")[1]
    Path("worker.key_secret").chmod(0o644)
    status, said = check("", "--key", "worker.key_secret", *peers)
    assert status == 1 and "chmod 600" in said


def test_tables_that_expire(check, tmp_path):
    rows = [line for line in Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines() if "#" not in line]
    Path("leaps").write_text("\n".join(["#  File expires on 28 June 2024", *rows]))
    settings = f'leap_seconds_file = "{tmp_path}/leaps"'
    assert check(settings) == (0, "")
    warning = "warning tables: the leap second table {} on 2024-06-28; renew leap_seconds_file"
    assert check(settings, now_us=us(24 * 100)) == (1, warning.format("expires"))
    assert check(settings, now_us=us(24 * 130)) == (1, warning.format("expired"))
    assert "Earth orientation table expires" in check(now_us=tlecast.Config().iers.table_end_us - DAY_US)[1]


@pytest.mark.parametrize(("days", "status", "words"), [(5, 0, ""), (50, 1, "will soon be too old"), (70, 1, "is too")])
def test_a_reference_tle_grows_stale(check, days, status, words):
    tle = tlecast.convert(Orbit(epoch=EPOCH - timedelta(days)).state())
    table = f'[[satellite]]\nnorad_id = 26032\ncospar_id = "1999-070A"\nreference_tle = ["{tle.line1}", "{tle.line2}"]'
    found, said = check(table)
    assert found == status and words in said


def test_a_store_in_use_is_read_whole_and_left_alone(check):
    store, record = stored()
    with closing(sqlite3.connect("tlecast-data/store.sqlite")) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert "no cospar_id for 26032" in check()[1]
    store.save([record])
    assert store.fault is None
    store.close()
    before = files()
    assert "26032 expires soon, from 2024-03-08" in check(now_us=us(24 * 6))[1]
    assert "26032 has expired" in check(now_us=us(24 * 8))[1]
    assert files() == before and len(list(Path("tlecast-data").iterdir())) == 1


@pytest.mark.parametrize("is_running", [False, True])
@pytest.mark.parametrize(
    ("statement", "words"), [("UPDATE record SET crc32 = 1", "is damaged"), ("PRAGMA user_version = 99", "newer")]
)
def test_an_unsound_store_is_an_error(check, statement, words, is_running):
    store, _ = stored(cospar_id="1999-070A")
    assert check() == (0, "")
    with closing(sqlite3.connect("tlecast-data/store.sqlite")) as database, database:
        database.execute(statement)
    if not is_running:
        store.close()
    status, said = check()
    assert status == 2 and words in said
    if is_running:
        store.close()


def test_an_old_store_is_not_converted_and_a_foreign_file_is_refused(check):
    Path("tlecast-data").mkdir()
    with closing(sqlite3.connect("tlecast-data/store.sqlite")) as database:
        database.executescript((ROOT / "tests" / "stored" / "store-v1.sql").read_text())
    before = files()
    status, said = check()
    assert status < 2 and "will convert it" in said and files() == before
    Path("tlecast-data/store.sqlite").write_text("not a database" * 100)
    assert "is damaged" in check()[1]
