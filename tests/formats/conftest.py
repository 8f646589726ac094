from datetime import timedelta

import pytest

from tlecast.config import Config
from tlecast.formats.readers.entry import Reading
from tlecast.formats.readers.states import read_entries, with_tables
from tlecast.intake.frame_names import frame_named
from tlecast.intake.message import Intake
from tlecast.messages import pack
from tlecast.orbit.time import parse_utc, to_datetime


class Files:
    """Saves content as a file, and reads it as satellite 7."""

    def __init__(self, folder):
        self.folder, self.reading = folder, Reading()

    def save(self, content, name="file"):
        (path := self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def entries(self, content, supplied=None, name="file", **options):
        self.reading = Reading({"norad_id": 7} if supplied is None else supplied, **options)
        return list(read_entries(self.save(content, name), self.reading))

    def states(self, content, supplied=None, **options):
        """Raises the first row's fault."""
        messages = [entry.message for entry in self.entries(content, supplied, **options)]
        for fault in (message for message in messages if isinstance(message, Exception)):
            raise fault
        return messages

    def table(self, content, **options):
        """The file's one table or state, as a worker would take it off the wire."""
        (entry,) = with_tables(self.entries(content, **options))
        return Intake(Config()).read_frames([b"state.7.", pack(entry.message)])

    def assert_holds(self, content, rows, frame, time_scale, supplied=None, **options):
        states = self.states(content, supplied, **options)
        assert len(states) == len(rows)
        for state, (moment, vector) in zip(states, rows, strict=True):
            assert (frame_named(state["frame"]), state["time_scale"].upper()) == (frame, time_scale)
            assert abs(to_datetime(parse_utc(state["epoch"])) - moment) < timedelta(microseconds=50)
            assert state["position_km"] == pytest.approx(vector[:3], abs=1e-6)
            assert state.get("velocity_km_s", []) == pytest.approx(vector[3:], abs=1e-7)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
