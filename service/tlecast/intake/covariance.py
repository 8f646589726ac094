"""A state's covariance."""

import numpy as np

from tlecast.errors import InputError
from tlecast.intake import fields
from tlecast.intake.burns import local_axes
from tlecast.intake.fields import Message
from tlecast.numerics.arrays import Floats
from tlecast.orbit.burn import unit_vectors
from tlecast.orbit.frames import to_teme
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State

_ROUNDING = 1e-2
"""Printing to three digits can push a correlation matrix's eigenvalues this far below zero."""
_LARGEST_VARIANCE = 1e12
"""In km^2: the square of a distance beyond any orbit."""


def covariance_of(message: Message, state: State, iers: Iers) -> tuple[float, ...] | None:
    """The covariance in TEME, row by row; None for one of zeros, which producers write for none."""
    matrix = np.zeros((6, 6))
    matrix[np.tril_indices(6)] = fields.numbers_of(message, "covariance", 21)
    matrix += np.tril(matrix, -1).T
    if not matrix.any():
        return None
    matrix = _positive_semidefinite(matrix)
    name = fields.text_of(message, "covariance_axes").strip().upper() or state.frame
    if local := local_axes(name):
        axes, reordering = local
        rotation = np.kron(np.eye(2), unit_vectors(axes, np.array(state.teme)).T @ reordering)
    else:
        frame = fields.frame_of({"frame": name})
        rotation = to_teme(frame, np.full(6, state.epoch_us), np.eye(6), iers)
    return tuple((rotation @ matrix @ rotation.T).ravel().tolist())


def _positive_semidefinite(matrix: Floats) -> Floats:
    """The matrix without the small negative eigenvalues that rounding leaves."""
    if abs(matrix).max() <= _LARGEST_VARIANCE and matrix.diagonal().min() >= 0.0:
        sigmas = np.sqrt(np.maximum(matrix.diagonal(), 1e-40))
        eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(sigmas, sigmas))
        if eigenvalues.min() >= -_ROUNDING:
            return np.asarray(vectors * np.maximum(eigenvalues, 0.0) @ vectors.T * np.outer(sigmas, sigmas))
    cause = "covariance is not the lower triangle, row by row, of a positive matrix in km and km/s"
    raise InputError("bad_field", cause, "covariance")
