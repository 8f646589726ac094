"""The library inside another program: its threads, its own use of brahe, and its imports."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import tlecast
from support import Orbit, pushed

HOST = """
import sys, brahe, numpy, tlecast

def own_results():
    epoch = brahe.Epoch.from_datetime(2024, 3, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    fixed = brahe.position_eci_to_ecef(epoch, numpy.array([6.8e6, 0.0, 0.0]))
    return [*fixed, brahe.density_nrlmsise00(epoch, fixed)]

brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_values(1e-6, 2e-6, 0.4, 0.0, 0.0, 0.0))
brahe.set_global_space_weather_provider(brahe.StaticSpaceWeatherProvider.from_values(7.0, 150.0, 250.0, 250.0, 200))
before = own_results()
states = eval(sys.argv[1])
assert tlecast.predict(states, hours=1).days[0].kind == "forecast"
assert tlecast.fit(states).warnings[0] == "outlier_dropped"
assert own_results() == before
"""
LEAN = """
import sys, tlecast
states = eval(sys.argv[1])
tlecast.convert(states[0]), tlecast.fit(states)
heavy = "brahe", "tlecast.estimation.estimator", "tlecast.prediction", "tlecast.pipeline.core"
assert not set(heavy) & set(sys.modules)
"""


def test_two_threads_get_what_each_gets_alone():
    # The solar flux of these years differs, so one thread's air would move the other's satellite.
    states = [Orbit(n=15.7, epoch=datetime(year, 6, 1)).state(mass_kg=10, drag_area_m2=0.2) for year in (2019, 2024)]

    def lines(state):
        return [(day.line1, day.line2) for day in tlecast.predict(state, hours=6).days]

    alone = [*map(lines, states)]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lines, 2 * states)) == 2 * alone


def test_a_host_keeps_its_own_settings_of_brahe():
    states = [Orbit().state(minute) for minute in range(0, 200, 20)]
    states[-1] = pushed(states[-1], 100.0)
    subprocess.run([sys.executable, "-c", HOST, repr(states)], check=True)


def test_convert_and_a_calm_fit_do_not_load_the_estimator():
    subprocess.run(
        [sys.executable, "-c", LEAN, repr([Orbit().state(minute) for minute in range(0, 600, 10)])], check=True
    )
