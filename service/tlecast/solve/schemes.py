"""The iteration schemes of the default method."""

import numpy as np

from tlecast.solve.newton import Scheme, forward_differences, identity_partials

_STEPS = np.full((6, 1), 1e-8)
_POLAR_STEPS = np.array([1e-8, 1e-8, 1e-8, 1e-9, 1e-5, 1e-8])[:, None]

NEWTON = Scheme(
    forward_differences(lambda _: _STEPS),
    tolerance=2e-12,
    max_iterations=30,
    keep_below=0.02,
    largest_step=np.array([0.2, 0.1, 0.1, 0.5, 0.5, 100.0])[:, None],
)

FULL_STEPS = Scheme(forward_differences(lambda _: _POLAR_STEPS), tolerance=2e-12, max_iterations=14, keep_below=0.05)
"""For polar unknowns in SDP4's fold, whose curved valley a monotonic search would creep along."""

DIRECT = Scheme(identity_partials, tolerance=2e-12, max_iterations=25)
"""Not monotonic, so it can step over a jump in the model that stops a safeguarded Newton."""
