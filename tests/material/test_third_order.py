"""Third-order force constants and three-phonon linewidths against phono3py."""

import numpy as np
import pytest

from aiida_ultrafast import read_material
from aiida_ultrafast.constants import HBAR2_PER_AMU
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.anharmonic import ThirdOrder
from aiida_ultrafast.material.interpolation.anharmonic_rows import AnharmonicRows
from aiida_ultrafast.material.phonons import zero_point_amplitudes
from aiida_ultrafast.material.reduction import supercells
from tests.codes import phono3py_linewidths
from tests.conftest import mismatch
from tests.models import model, morse_crystal

phono3py = pytest.importorskip("phono3py")


def our_linewidths(propagate, phonons, crystal, size, sigma_eV):
    """Through our Φ and our propagator, from the force constants of a Phono3py object."""
    grid, atoms = Grid((size,) * 3), len(crystal.masses)
    from phonopy.harmonic.dynamical_matrix import get_dynamical_matrix

    harmonic = get_dynamical_matrix(phonons.fc2, phonons.phonon_supercell, phonons.phonon_primitive)
    matrices = []
    for q in grid.points:
        harmonic.run(q)
        phases = np.repeat(np.exp(2j * np.pi * crystal.positions @ q), 3)  # phonopy's phases follow the atoms
        matrices.append(phases[:, None] * harmonic.dynamical_matrix * phases.conj() * HBAR2_PER_AMU)
    squares, vectors = np.linalg.eigh(matrices)
    squares[0, :3] = 0
    amplitudes = zero_point_amplitudes(crystal.masses, np.sqrt(squares), vectors)
    rows = AnharmonicRows(supercells.third_order_of(phonons, crystal), grid, amplitudes)
    arrays = model(size, bulk=True, phonons=False) | {
        "phonon_energies": np.sqrt(squares),
        "gamma_vectors": np.zeros((3 * atoms, atoms, 3)),
        "coupling": np.zeros((grid.size, grid.size, 3 * atoms, 2, 2), np.float32),
        "anharmonic": np.array([rows(q) for q in range(grid.size)]),
    }
    widths = propagate(arrays, collisions=["phonon_phonon"], smearing_meV={"phonon_phonon": 1000 * sigma_eV})
    same = np.abs(np.sqrt(squares)[:, :, None] - np.sqrt(squares)[:, None]) < 1e-7
    return np.einsum("qab,qb->qa", same, widths.linewidth_phonon_phonon[0]) / same.sum(axis=2)


def assert_linewidths_match(propagate, phonons, crystal, size, sigma_eV):
    ours = our_linewidths(propagate, phonons, crystal, size, sigma_eV)
    error = mismatch(ours, phono3py_linewidths(phonons, Grid((size,) * 3), sigma_eV, 300))
    assert error < 3e-3


toy = pytest.fixture(scope="module", name="toy")(morse_crystal)


def test_linewidths_match_phono3py(propagate, toy):
    assert_linewidths_match(propagate, *toy, 3, 0.003)


def test_the_sum_rule_makes_a_translation_couple_to_nothing(toy):
    constants, grid = supercells.third_order_of(*toy), Grid((3, 3, 3))
    noise = np.random.default_rng(0).normal(0, 0.05, constants.values.shape)
    broken = ThirdOrder(constants.atoms, constants.cells, constants.values + noise)
    amplitudes = np.array([np.eye(6)] * grid.size)

    def rigid(third):
        return np.abs(AnharmonicRows(third, grid, amplitudes)(0).reshape(-1, 2, 3, 36).sum(axis=1)).max()

    mended = broken.with_sum_rule()
    assert rigid(broken) > 0.1 and rigid(mended) < 2e-5  # single precision
    assert np.allclose(mended.symmetrised().values, mended.values)


@pytest.mark.parametrize("name, shape", [("si", (7, 6, 5)), ("hbn", (37, 4, 1)), ("hbn", (5, 1, 1))])
def test_the_fast_squares_are_those_of_the_plain_elements(name, shape):
    """With more lines than lanes, and with a single line."""
    material, grid, random = read_material(name), Grid(shape), np.random.default_rng(0)
    rows = AnharmonicRows(material.third_order, grid, random.normal(size=(grid.size, 6, 6, 2)) @ [1, 1j])
    for q, points in ((0, np.arange(grid.size)), (1, random.permutation(grid.size)[: grid.size // 2])):
        plain = np.abs(rows(q)[points]) ** 2
        assert np.abs(rows.squares(q, points) - plain).max() < 1e-5 * plain.max()
