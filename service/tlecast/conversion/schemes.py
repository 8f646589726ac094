"""The iteration schemes of the default method."""

from dataclasses import replace

import numpy as np

from tlecast.numerics.newton import Scheme, forward_differences, identity_partials

_STEPS = np.full((6, 1), 1e-8)
_POLAR_STEPS = np.array([1e-8, 1e-8, 1e-8, 1e-9, 1e-5, 1e-8])[:, None]
"""Finite differences, near the square root of the rounding error. The node of a small tilt needs a larger one."""
_PLANE = slice(3, 5)
"""The two unknowns that set the orbit's plane."""

NEWTON = Scheme(
    forward_differences(lambda _: _STEPS),
    tolerance=2e-12,
    max_iterations=30,
    keep_below=0.02,
    largest_step=np.array([0.2, 0.1, 0.1, 0.5, 0.5, 100.0])[:, None],
)
"""The tolerance is 0.1 mm at geostationary height. The other values are by trial on simulated orbits."""

BULK_STATES = 64
"""From this many states, propagations cost more than numpy's calls. By trial."""

BULK = replace(
    NEWTON, partials=forward_differences(lambda _: _STEPS, _PLANE), starts_from_identity=True, tolerance=1e-11
)
"""For many states at once, where propagations cost more than iterations.

The first Jacobian is that of the two-body problem, which in equinoctial elements is the identity. It
takes twice the iterations and half the propagations. Where it fails, the cause is the Sun's and the
Moon's pull on the plane, so only those two columns are computed.
"""

FULL_STEPS = Scheme(forward_differences(lambda _: _POLAR_STEPS), tolerance=2e-12, max_iterations=10, keep_below=0.05)
"""For polar unknowns in SDP4's fold, whose curved valley a monotonic search would creep along."""

BULK_FULL_STEPS = replace(FULL_STEPS, partials=forward_differences(lambda _: _POLAR_STEPS, _PLANE))

DIRECT = Scheme(identity_partials, tolerance=2e-12, max_iterations=25)
"""Not monotonic, so it can step over a jump in the model that stops a safeguarded Newton."""
