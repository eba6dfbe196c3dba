"""The matrix elements at scattered points are those of the grid, which are tested against the ab initio codes."""

import numpy as np
import pytest

from aiida_ultrafast import read_material
from aiida_ultrafast.crystal import Grid, zone_vectors
from aiida_ultrafast.material.interpolation.tables import InterpolatedTables
from aiida_ultrafast.material.pointwise.crystal import PointwiseMaterial
from aiida_ultrafast.tables.pointwise import Scatterings

GRID = Grid((7, 7, 1))
K = np.array([9, 10, 11, 26, 38])  # points of low symmetry, where no two bands meet


@pytest.fixture(scope="module")
def both():
    material = read_material("mos2")
    return PointwiseMaterial(material), InterpolatedTables(material, GRID, 2, 2)


def test_bands_and_dipoles(both):
    crystal, tables = both
    states, top = crystal.states(GRID.points[K]), np.full(len(K), crystal.valence_bands - 1)
    assert states.energies[:, top[0] - 1 : top[0] + 3] == pytest.approx(tables.energies[K], abs=2e-5)
    dipoles = crystal.dipoles(states, top + 1, top)
    assert np.abs(dipoles) == pytest.approx(np.abs(tables.dipoles[K, :, 2, 1]), abs=1e-3)


@pytest.mark.parametrize("q", [1, 2, 9])
def test_coupling_and_vertex(both, q):
    crystal, tables = both
    waves = np.tile(zone_vectors(crystal.crystal, GRID)[q], (len(K), 1))
    initial, final = crystal.states(GRID.points[K]), crystal.states(GRID.points[GRID.plus(q)[K]])
    bands = np.full(len(K), crystal.valence_bands - 1)
    potentials = crystal.deformation_potentials(Scatterings(initial, bands, np.arange(len(K)), waves, final, bands))
    coupling = potentials @ crystal.modes(GRID.points[[q]]).amplitudes[0]
    assert np.abs(coupling) == pytest.approx(np.abs(tables.coupling(q)[K, :, 1, 1]), abs=1e-3)
    assert np.abs(coupling).max() > 0.02

    (transfer,) = np.flatnonzero(tables.transfers.q == q)
    matrices = crystal.vertices(initial.points, waves)
    vertex = np.einsum("km,kmn,kn->k", final.vectors_of(bands).conj(), matrices, initial.vectors_of(bands))
    assert np.abs(vertex) == pytest.approx(np.abs(tables.vertex(transfer)[K, 1, 1]), abs=0.01)


def test_slopes_and_third_order(both):
    crystal, tables = both
    slopes = crystal.slopes(crystal.states(GRID.points[K]), np.full(len(K), crystal.valence_bands))
    highest = crystal.modes(np.zeros((1, 3))).amplitudes[0, :, -2]  # A1', which is not degenerate
    assert np.abs(slopes @ highest) == pytest.approx(np.abs(tables.coupling(0)[K, -2, 2, 2]), abs=1e-3)

    points = GRID.points[[9, 11]]
    modes = crystal.modes(np.vstack([points, -points.sum(axis=0)])).amplitudes
    found = np.einsum("abc,al,bm,cn->lmn", crystal.third_order(points[1:], -points.sum(axis=0)[None])[0], *modes)
    assert np.abs(found) == pytest.approx(np.abs(tables.anharmonic(9)[11]), abs=1e-6)
