"""A bad flag is one error that names it, before any state is read."""

import pytest

from support import EXAMPLES, printed, run

DAY = EXAMPLES / "simulated-day.csv"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--tle-epoch", "tomorrow"), "--tle-epoch 'tomorrow'"),
        (("--bstar", "nan"), "B* is nan"),
        (("--ballistic", "1e9"), "B* is"),
        (("--iers-file", DAY), "finals2000A.all"),
        (("--frame", "MARS"), "frame 'MARS'"),
    ],
)
def test_a_bad_flag_stops_the_whole_file_with_one_message(flags, cause):
    done = run("convert", DAY, *flags, status=2)
    (message,) = done.stderr.splitlines()
    assert cause in message and not done.stdout


def test_a_date_alone_as_the_tle_epoch_is_midnight():
    (tle,) = printed(run("convert", EXAMPLES / "kompsat.json", "--tle-epoch", "2001-02-10", "--format", "jsonl"))
    assert tle["line1"][18:32] == "01041.00000000"


@pytest.mark.parametrize("call", [("subscribe", "--count", 0), ("serve", "--refiners", -1)])
def test_a_count_out_of_range_is_refused(call):
    assert "is not a whole number from" in run(*call, status=2, timeout=60).stderr
