"""The products of fixed tables with the images of a state, against NumPy's."""

import numpy as np
import pytest

from aiida_ultrafast.dynamics.grid.panels import Panels, images_in_lanes, images_of_lanes
from tests.conftest import mismatch


@pytest.mark.parametrize("images, terms, columns", [(1, 1, 1), (12, 700, 19), (8, 3, 64)])
@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_panels_multiply_as_a_matrix_does(images, terms, columns, real):
    random = np.random.default_rng(0)
    few, matrix = random.normal(size=(images, terms)), random.normal(size=(terms, columns))
    by_terms, by_columns = Panels(terms, columns, real), Panels(terms, columns, real)
    for first in range(0, terms, 5):
        by_terms.set_terms(first, matrix[first : first + 5])
    for first in range(0, columns, 5):
        by_columns.set_columns(first, matrix.T[first : first + 5])
    for panels in (by_terms, by_columns):
        found = images_of_lanes(panels.times(images_in_lanes(few, real)), images)
        assert mismatch(found, few @ matrix) < 20 * np.finfo(real).eps
