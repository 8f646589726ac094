"""`check`: what is wrong with a worker's setup, or about to expire."""

from argparse import Namespace

from tlecast.cli.common import config_of
from tlecast.errors import InputError
from tlecast.orbit.time import now_us
from tlecast.worker.health.checkup import Remark, check_up

_EXIT_STATUSES = {"ok": 0, "note": 0, "warning": 1, "error": 2}


def check(args: Namespace) -> int:
    try:
        remarks = check_up(config_of(args), now_us())
    except InputError as error:
        remarks = [Remark("error", "configuration", str(error))]
    for remark in remarks:
        print(f"{remark.level:8} {remark.subject}: {remark.text}")
    return max(_EXIT_STATUSES[remark.level] for remark in remarks)
