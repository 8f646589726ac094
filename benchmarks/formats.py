"""How the time to read a file grows with its rows, for each format that can hold many.

python benchmarks/formats.py [ROWS]

The files are simulated. Each figure is the least CPU time of five readings, small and large in turn. The exit status is
1 if ten times the rows take more than 11 times the time.
"""

import gc
import json
import sys
import tempfile
import time
from pathlib import Path

from common import hardware
from tlecast.formats.readers.entry import Reading
from tlecast.formats.readers.states import read_entries

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import made_files

MOST_RATIO = 11.0


def json_list(rows):
    shared = {"time_scale": "UTC", "frame": "TEME"}
    states = [shared | {"epoch": at.isoformat(), "position_km": v[:3], "velocity_km_s": v[3:]} for at, v in rows]
    return json.dumps(states, indent=1)


def plain_csv(rows):
    lines = (f"1,{at.isoformat()},UTC,TEME,{made_files.numbers(vector, between=',')}\n" for at, vector in rows)
    return "norad_id,epoch,time_scale,frame,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s\n" + "".join(lines)


WRITERS = {name: kind.write for name, kind in made_files.KINDS.items() if not kind.most_rows} | {
    "sp3-positions": lambda rows: made_files.sp3(rows, velocity_unit=None, frame="TEME"),
    "json-list": json_list,
    "csv": plain_csv,
    "nmea": made_files.nmea,
    "novatel-binary": made_files.novatel_binary,
    "intelsat": lambda rows: made_files.intelsat(made_files.earth_fixed_rows(len(rows))),
}


def seconds_to_read(path, count):
    gc.collect()
    start = time.process_time()
    read = sum(isinstance(entry.message, dict) for entry in read_entries(path, Reading({"norad_id": 1})))
    assert read == count
    return time.process_time() - start


def main(count=2000):
    print(hardware())
    print(f"{'format':15}{'rows a second':>15}{'ten times the rows':>20}")
    rows, worst = made_files.simulated_rows(10 * count), 0.0
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        for name, write in WRITERS.items():
            for path, content in ((small, write(rows[:count])), (large, write(rows))):
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
            rounds = [(seconds_to_read(small, count), seconds_to_read(large, len(rows))) for _ in range(5)]
            small_s, large_s = map(min, zip(*rounds, strict=True))
            worst = max(worst, large_s / small_s)
            print(f"{name:15}{len(rows) / large_s:15,.0f}{large_s / small_s:20.1f}", flush=True)
    return worst > MOST_RATIO


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
