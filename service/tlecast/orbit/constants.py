"""WGS72, as SGP4 uses it, and the astronomical unit."""

import math

MU_KM3_S2 = 398600.8
EARTH_RADIUS_KM = 6378.135
J2, J3, J4 = 0.001082616, -0.00000253881, -0.00000165597
KE_PER_MIN = 60.0 / math.sqrt(EARTH_RADIUS_KM**3 / MU_KM3_S2)
EARTH_SPIN_RAD_S = 7.292115146706979e-5

# SGP4 takes WGS72's value above; real orbits and Keplerian input take this one.
TRUE_MU_KM3_S2 = 398600.4418

DEEP_SPACE_RAD_MIN = math.tau / 225.0
REV_DAY_PER_RAD_MIN = 1440.0 / math.tau

# SGP4's atmosphere is REFERENCE_DENSITY * ((q0 - s) / (r - s))^4, in Earth radii.
DENSITY_S = 1.0 + 78.0 / EARTH_RADIUS_KM
DENSITY_Q0_MINUS_S = 42.0 / EARTH_RADIUS_KM
REFERENCE_DENSITY_KG_M2_ER = 0.15696615

AU_KM = 149_597_870.7
"""The astronomical unit, by IAU 2012 Resolution B2."""
