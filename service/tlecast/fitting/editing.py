"""Data editing before a fit: the noise of a series of states, its bad fixes, and its arcs between burns.

A state is compared with its neighbours by coasting. A bad fix disagrees with states that agree with each other
across it. At a burn, the states before disagree with the states after.
"""

from dataclasses import dataclass, field

import numpy as np

from tlecast.fitting.agreement import Judge
from tlecast.fitting.maneuver_detection import THRUST_RAD, Mismatches
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import coast
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US

# The limits are by trial, on a receiver's real fixes and on simulated ones with up to 30% of them bad.
_LINKED_PIECES = 4
"""How many later pieces each is compared with."""
_LONGEST_BURST_RAD, _LONGEST_BURST_STEPS = 2.0, 12
"""Bad fixes that agree with each other last no longer than the greater of these."""
_EDGE_SHARE = 0.2
"""A first or last arc with less than this share of the longest one's states may be bad fixes."""
_LARGEST_BURN_KM_S = 2.5
"""More than it takes to leave a transfer orbit."""
_MEETING_TIMES, _MEETING_SHARE = 9, 0.25
_SLACK_S = 100.0
"""Allows for the noise of the positions."""
_LEAST_AMONG_BAD_FIXES = 3
_VOTERS = 7


@dataclass
class Edit:
    arcs: list[Ints]
    """The good rows of each stretch between burns, in time order."""
    speed_noise_km_s: float = 0.0
    """The standard deviation of one component of one velocity."""
    doubtful_ends: set[int] = field(default_factory=set)
    """Holds 0 or -1 where the rows left out at that end could as well lie beyond a burn."""


def edited(epochs_us: Ints, teme: Floats, bstar: float, iers: Iers, least_speed_noise_km_s: float = 0.0) -> Edit:
    """The arcs of states at rising epochs. If no two near ones agree, each state is an arc."""
    rows = np.arange(len(epochs_us))
    if len(rows) < 3:
        return Edit([rows])
    judge = Judge(epochs_us, teme, bstar, iers)
    compared = [steps := judge.compare(rows[:-1], rows[1:])]
    if np.diff(judge.angles_rad).min() < THRUST_RAD and len(judge.spans(rows)[0]):
        compared.append(judge.compare(*judge.pairs_for_noise(rows)))
    if all((pairs.size <= pairs.allowed).all() for pairs in compared):
        return Edit([rows])
    judge.assume(least_speed_noise_km_s)
    for pairs in compared:
        judge.learn(pairs)

    if not (pieces := _pieces(judge, steps)):
        return Edit(np.split(rows, len(rows)))
    # The noise has tails, which show only once the bad fixes are out of the way.
    judge.learn_tails(judge.compare(*judge.pairs_for_noise(np.concatenate(pieces))))
    arcs = _joined(judge, _pieces(judge, steps))
    edit = _without_bad_ends(judge, _confirmed(judge, arcs))
    edit.arcs, edit.speed_noise_km_s = _cut_at_thrust(judge, edit.arcs), judge.speed_noise_km_s
    return edit


def _pieces(judge: Judge, steps: Mismatches) -> list[Ints]:
    """The runs of rows that each agree with the next; failing those, the last two that agree across one other."""
    rows = np.arange(len(judge.epochs_us))
    pieces = [piece for piece in np.split(rows, np.flatnonzero(judge.breaks(steps)) + 1) if len(piece) > 1]
    return pieces or [rows[[row, row + 2]] for row in np.flatnonzero(judge.agree(rows[:-2], rows[2:]))[-1:]]


def _joined(judge: Judge, pieces: list[Ints]) -> list[Ints]:
    """The arcs that the pieces make, with the lone rows that agree with them."""
    angles_rad = judge.angles_rad
    longest_rad = max(_LONGEST_BURST_RAD, _LONGEST_BURST_STEPS * float(np.median(np.diff(angles_rad))))
    links = [
        (p, q)
        for p in range(len(pieces))
        for q in range(p + 1, min(p + _LINKED_PIECES + 1, len(pieces)))
        if q == p + 1 or angles_rad[pieces[q - 1][-1]] - angles_rad[pieces[p + 1][0]] < longest_rad
    ]
    # Two rows on each side vote, so that one doubtful fix cannot make a burn.
    voters = [(pieces[p][-1 - back], pieces[q][on]) for p, q in links for back in (0, 1) for on in (0, 1)]
    votes = judge.agree(*np.array(voters, np.int64).reshape(-1, 2).T).reshape(-1, 4).sum(1)
    family, is_bridged = np.arange(len(pieces)), np.zeros(len(pieces), bool)
    for (p, q), count in zip(links, votes.tolist(), strict=True):
        if count >= 2:
            family[family == family[q]] = family[p]
            is_bridged[p + 1 : q + 1] = True

    arc_of = np.full(len(angles_rad), -1)
    sizes = np.array([len(piece) for piece in pieces])
    for arc, members in enumerate(np.split(np.arange(len(pieces)), np.flatnonzero(~is_bridged)[1:])):
        largest = np.bincount(family[members], sizes[members]).argmax()
        for member in members[family[members] == largest]:
            arc_of[pieces[member]] = arc
    kept, lone = np.flatnonzero(arc_of >= 0), np.flatnonzero(arc_of < 0)
    nearest = kept[np.rint(np.interp(angles_rad[lone], angles_rad[kept], np.arange(len(kept)))).astype(int)]
    agrees = judge.agree(np.minimum(lone, nearest), np.maximum(lone, nearest))
    arc_of[lone[agrees]] = arc_of[nearest[agrees]]
    kept = np.flatnonzero(arc_of >= 0)
    return np.split(kept, np.flatnonzero(np.diff(arc_of[kept])) + 1)


def _confirmed(judge: Judge, arcs: list[Ints]) -> list[Ints]:
    """The same rows, cut only where most of those for some way before disagree with those after."""
    if len(arcs) < 2:
        return arcs
    rows = np.concatenate(arcs)
    cuts = np.cumsum([len(arc) for arc in arcs[:-1]])
    voters = judge.spread_out(rows)
    pairs = []
    for cut in cuts:
        split = np.searchsorted(voters, rows[cut])
        before = voters[:split][-_VOTERS:]
        after = np.union1d(voters[split:][:_VOTERS], rows[cut : cut + 1])
        pairs.append([np.resize(before, _VOTERS), np.resize(after, _VOTERS)])
    earlier, later = np.concatenate(pairs, axis=1)
    agreeing = judge.agree(earlier, later).reshape(-1, _VOTERS).sum(1)
    return np.split(rows, cuts[agreeing <= _VOTERS // 3])


def _without_bad_ends(judge: Judge, arcs: list[Ints]) -> Edit:
    """Nothing beyond the ends can vouch for them, so there the test is whether a burn could join the rows."""
    has_bad_fixes = any(arc[-1] - arc[0] >= len(arc) for arc in arcs)
    edit = Edit(arcs)
    for end, inner, outwards in ((0, 1, -1), (-1, -2, 1)):
        while len(arcs) > 1 and len(arcs[end]) < _EDGE_SHARE * max(map(len, arcs)):
            is_enough = len(arcs[end]) >= _LEAST_AMONG_BAD_FIXES or not has_bad_fixes
            if is_enough and _could_be_burn(judge, arcs[inner][end], arcs[end][-1 - end]):
                break
            del arcs[end]
        beyond = arcs[end][end] + outwards
        if 0 <= beyond < len(judge.epochs_us) and not has_bad_fixes and _could_be_burn(judge, arcs[end][end], beyond):
            edit.doubtful_ends.add(end)
    return edit


def _could_be_burn(judge: Judge, row: int, other: int) -> bool:
    """Whether the orbits through the two rows meet between them, as those before and after a burn do."""
    rows = np.repeat([row, other], _MEETING_TIMES)
    times_us = np.tile(np.linspace(judge.epochs_us[row], judge.epochs_us[other], _MEETING_TIMES), 2)
    ours, theirs = np.split(coast(judge.teme[:, rows], (times_us - judge.epochs_us[rows]) / SECOND_US), 2, axis=1)
    apart_km, burn_km_s = length((ours - theirs)[:3]), length((ours - theirs)[3:]).min()
    meets = apart_km.min() < _MEETING_SHARE * apart_km.max() + burn_km_s * _SLACK_S
    return bool(meets and burn_km_s < _LARGEST_BURN_KM_S)


def _cut_at_thrust(judge: Judge, arcs: list[Ints]) -> list[Ints]:
    """A gentle burn hides in each short step, and shows over several. One that is long, or last, is an arc itself."""
    angles_rad, spans = judge.angles_rad, [judge.spans(arc) for arc in arcs]
    starts, stops = (np.concatenate(ends) for ends in zip(*spans, strict=True))
    broken = judge.breaks(judge.compare(starts, stops))
    # One doubtful fix breaks only the spans that end on it.
    twice = np.flatnonzero(broken[:-1] & broken[1:] & (starts[1:] < stops[:-1]) & (stops[:-1] < stops[1:]))
    changes = np.zeros(len(angles_rad), np.int64)
    np.add.at(changes, starts[twice] + 1, 1)
    np.add.at(changes, stops[twice + 1], -1)
    is_burning = changes.cumsum() > 0
    parts = [part for arc in arcs for part in np.split(arc, np.flatnonzero(np.diff(is_burning[arc])) + 1)]
    parts = [part for part in parts if len(part) > 1]
    is_long = [angles_rad[part[-1]] - angles_rad[part[0]] > 2.0 * np.pi for part in parts]
    kept = [
        part for part, long in zip(parts, is_long, strict=True) if long or part is parts[-1] or not is_burning[part[0]]
    ]
    if len(parts) == len(arcs) or not kept:
        return arcs
    rows = np.concatenate(arcs)
    return [rows[(rows >= arc[0]) & (rows <= arc[-1])] for arc in _confirmed(judge, kept)]
