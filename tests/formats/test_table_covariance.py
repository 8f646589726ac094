"""A table's own covariance reaches the worker as a sigma for each time."""

import math
import re

import numpy as np
import pytest

import made_files as made
from support import KOMPSAT, reference
from tlecast.formats.readers.entry import Entry
from tlecast.formats.readers.sigmas import MOST_SIGMAS, Sigmas
from tlecast.formats.readers.states import with_tables
from tlecast.intake.fields import MAX_ROWS
from tlecast.messages import check_size, pack
from tlecast.orbit.time import from_datetime, iso

ROWS = made.simulated_rows()
START_US = from_datetime(made.START)
MATRIX = np.diag([1.0, 4.0, 4.0, 1e-6, 1e-6, 1e-6]) + 1e-7 * (1 - np.eye(6))
"""Its position's trace is 9."""


def oem_covariance(*matrices):
    lines = []
    for (moment, _), matrix in zip(ROWS, matrices, strict=False):
        lines += [f"EPOCH = {moment.isoformat()}", "COV_REF_FRAME = RTN"]
        lines += [made.numbers(matrix[row, : row + 1]) for row in range(6)]
    return "\n".join([made.oem(ROWS) + "COVARIANCE_START", *lines, "COVARIANCE_STOP\n"])


def ocm_covariance(values, keywords=""):
    return f"{made.ocm(ROWS)}COV_START\n{keywords}0.0 {made.numbers(values)}\nCOV_STOP\n"


@pytest.mark.parametrize(
    "content",
    [
        oem_covariance(MATRIX, 0 * MATRIX),
        ocm_covariance(MATRIX[np.tril_indices(6)]),
        ocm_covariance(MATRIX[np.triu_indices(6)], "COV_ORDERING = UTM\n"),
        ocm_covariance(MATRIX[:3, :3].ravel(), "COV_TYPE = CARTP\nCOV_ORDERING = FULL\n"),
        ocm_covariance(1e6 * MATRIX.ravel(), "COV_ORDERING = LTMWCC\nCOV_UNITS = [m, m, m, m/s, m/s, m/s]\n"),
        ocm_covariance([2, 2, 1, *np.eye(3).ravel()], "COV_TYPE = SIG3EIGVEC3\n"),
    ],
)
def test_each_layout_gives_the_root_of_the_positions_trace(files, content):
    table = files.table(content)
    assert table.sigmas == ((START_US, pytest.approx(3.0)),) and not table.head.warnings


def test_modified_itc_gives_one_for_each_row(files):
    table = files.table(made.itc(ROWS))
    assert table.sigmas == tuple((at_us, pytest.approx(math.sqrt(7.5e-7))) for at_us in table.epochs_us)


def test_the_standards_own_example_in_xml(files):
    text = reference("ccsds/bluebook/oem_g14.xml").read_text().replace("MARS BARYCENTER", "EARTH")
    text = re.sub(r"<USEABLE.*", "", text)  # they leave out all of its rows
    (*_, last) = files.entries(text)
    assert [km for _, km in last.sigmas.pairs] == [pytest.approx(math.sqrt(0.316 + 0.518 + 0.002))]


@pytest.mark.parametrize(
    ("content", "kept"),
    [
        (oem_covariance(-MATRIX, MATRIX), 1),
        (oem_covariance(MATRIX, MATRIX).replace("1.000000000", "one", 1), 1),
        (oem_covariance(MATRIX).replace("EPOCH = 2024", "EPOCH = x"), 0),
        (made.oem(ROWS) + "COVARIANCE_START\nEPOCH = 2024-03-01T06:07:08\n1.0\n", 0),
        (ocm_covariance(MATRIX[np.tril_indices(6)], "COV_TYPE = KEPLERIAN\n"), 0),
        (ocm_covariance([1, 2, 3]), 0),
        (made.itc(ROWS).replace("2.5000000000e-07", "nan", 1), 3),
    ],
)
def test_an_unreadable_covariance_costs_only_itself(files, content, kept):
    table = files.table(content)
    assert (len(table.epochs_us), len(table.sigmas), table.head.warnings) == (4, kept, ("covariance_ignored",))
    assert "this covariance is not used" in files.reading.notes[0]


def test_the_longest_table_fits_a_message_with_its_covariance_and_keeps_its_peak():
    sigmas = Sigmas()
    for row in range(MAX_ROWS):
        sigmas.add(START_US + row * 10**6, [400.0 if row == 54_321 else 1.0 + row / MAX_ROWS])
    row = KOMPSAT | {"epoch": iso(START_US)}
    (entry,) = with_tables([Entry(1, row, in_table=True, sigmas=sigmas)] * MAX_ROWS)
    check_size(pack(entry.message))
    pairs = entry.message["sigmas_km"]
    assert MOST_SIGMAS / 2 <= len(pairs) <= MOST_SIGMAS and [iso(START_US + 54_321 * 10**6), 20.0] in pairs
    assert (pairs[0][0], pairs[-1][0]) == (iso(START_US), iso(START_US + (MAX_ROWS - 1) * 10**6))
