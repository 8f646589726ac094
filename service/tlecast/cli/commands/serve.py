"""`serve`, `demo`, `keygen`, `reset` and `backup`."""

import gc
import signal
import sys
import time
from argparse import Namespace
from pathlib import Path

from tlecast.cli.common import config_of, note
from tlecast.cli.signals import reload_on_hangup, stop_on_signals

_RESET_WAIT_S = 5.0


def serve(args: Namespace) -> int:
    stopping, reloading = stop_on_signals(), reload_on_hangup()
    from tlecast.log import make_log
    from tlecast.worker.service import Worker

    config = config_of(args)
    # HTTP threads must hand the interpreter back quickly, and full collections must skip the modules.
    sys.setswitchinterval(0.0005)
    gc.freeze()
    Worker(config, make_log(config.log_level, config.log_format), lambda: config_of(args)).run(stopping, reloading)
    return 0


def demo(args: Namespace) -> int:
    from tlecast_clients.demo import run_live, show_one_state

    if args.live:
        run_live(args.http, stop_on_signals())
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        show_one_state()
    return 0


def keygen(args: Namespace) -> int:
    from tlecast.transport.keys import make_keys

    for name in args.names:
        if not (args.keep and Path(f"{name}.key_secret").exists()):
            print(*make_keys(Path(name)), sep="\n")
    return 0


def reset(args: Namespace) -> int:
    from tlecast.worker.resets import request_reset

    request = request_reset(Path(config_of(args).data_dir), args.norad_id)
    deadline_s = time.monotonic() + _RESET_WAIT_S
    while request.exists() and time.monotonic() < deadline_s:
        time.sleep(0.05)
    if request.exists():
        note("no worker took the request; it will at its next start")
    else:
        note(f"{args.norad_id} is reset: the worker has no TLE for it until you send it a state")
    return 0


def backup(args: Namespace) -> int:
    from tlecast.worker.store import back_up

    note(f"copied {back_up(Path(config_of(args).data_dir), Path(args.file))} to {args.file}")
    return 0
