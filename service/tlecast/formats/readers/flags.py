"""What the user supplies is added to each message here. Where it is not used, the user is told."""

from contextlib import suppress

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Reading
from tlecast.intake.frame_names import frame_named
from tlecast.messages import Map
from tlecast.orbit.time import parse_clock

_UNUSED = {
    "columns": "the format has a layout of its own",
    "epoch_format": "no epoch is a bare number of an unnamed kind",
    "date_order": "no date leaves the order of day and month open",
    "encoding": "the file is binary, or begins with a mark that names its encoding",
}


class Supplier:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._supplied = [(key, value) for key, value in reading.supplied.items() if key != "norad_id"]
        self._compared: dict[str, object] = {}
        self._overrides_utc = _meaning("time_scale", reading.supplied.get("time_scale", "UTC")) != "UTC"

    def complete(self, message: Map) -> None:
        """Fills in what the message lacks, and spells its epochs in ISO 8601."""
        reading = self._reading
        if reading.epoch_format:
            from tlecast.formats.text.epochs import read_counts

            read_counts(message, reading)
        if self._overrides_utc and message.get("time_scale") is None and str(message.get("epoch")).endswith("Z"):
            reading.note("the epochs end in Z for UTC, but --time-scale is used; pass --time-scale UTC for the file's")
        for key, value in self._supplied:
            if (own := message.get(key)) is None:
                message[key] = value
            elif own != value and own != self._compared.get(key):
                self._compared[key] = own
                self._compare(key, own, value)
        for key in ("epoch", "tle_epoch"):
            text = message.get(key)
            if type(text) is str and not (text[10:11] == "T" and text[4] == "-" and text[-1].isdigit()):
                from tlecast.formats.text.epochs import spelt

                message[key] = spelt(text, message.get("time_scale") if key == "epoch" else "UTC", reading, key)
            elif key == "epoch" and type(text) in (int, float):
                from tlecast.formats.text.epochs import bare_number_error

                raise bare_number_error(str(text)[:40])

    def _compare(self, key: str, own: object, flagged: object) -> None:
        if _meaning(key, own) == _meaning(key, flagged):
            return
        given = f" {quoted(own)}" if key in ("frame", "time_scale") else ""
        remedy = self._reading.remedies.get(key, "correct the file")
        self._reading.note(
            f"the file's {key.replace('_', ' ')}{given} is used, and not {_flag(key)} {flagged}; "
            f"if the flag is right, {remedy}"
        )


def _meaning(key: str, value: object) -> object:
    if not isinstance(value, str):
        return value
    if key == "tle_epoch":
        with suppress(InputError):
            return parse_clock(value)
    return (key == "frame" and frame_named(value[:32])) or value.strip().upper()


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def note_unused(reading: Reading) -> None:
    """Call it once all has been read."""
    for key, cause in _UNUSED.items():
        if getattr(reading, key) and key not in reading.used:
            reading.note(f"{_flag(key)} is not used, because {cause}")


def note_recording(reading: Reading) -> None:
    if flags := [_flag(key) for key in reading.supplied if key != "norad_id"]:
        reading.note(f"a recording is read as it was sent, without {' or '.join(flags)}")
