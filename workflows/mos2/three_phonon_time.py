"""How the three-phonon time of MoS2's A1g mode converges:  python workflows/mos2/three_phonon_time.py

It fits the forces behind the bundled `mos2` with several ranges, and sums the golden rule at 300 K. The time is that of
the amplitude, ħ/Γ with the half width Γ. This needs the `chain` extra.
"""

from pathlib import Path

import numpy as np

import aiida_ultrafast as uf
from aiida_ultrafast.constants import BOLTZMANN, HBAR
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.interpolation.anharmonic_rows import AnharmonicRows
from aiida_ultrafast.material.phonons import zero_point_amplitudes
from aiida_ultrafast.material.reduction import supercells
from aiida_ultrafast.material.reduction.recipe import Displacements

A1G, TEMPERATURE, PAIRS = 7, 300, 7
GRID, SIGMA = Grid((96, 96, 1)), 0.001  # eV
RANGES = 3.3, 4.2, 4.6, 5.2  # Å: each takes in another shell of neighbours
FORCES = Path(__file__).with_name("forces.npz")  # [supercell, atom, axis], in Å and eV/Å


def delta(energies):
    return np.exp(-((energies / SIGMA) ** 2) / 2) / (np.sqrt(2 * np.pi) * SIGMA)


def picoseconds(material, third_order):
    energies, vectors = material.phonons.modes(GRID, "mos2")
    amplitudes = zero_point_amplitudes(material.crystal.masses, energies, vectors)
    squares = np.abs(AnharmonicRows(third_order, GRID, amplitudes)(0)[1:, A1G]) ** 2
    own, first, second = energies[0, A1G], energies[1:, :, None], energies[1:, None, :]
    n_first, n_second = (1 / np.expm1(each / (BOLTZMANN * TEMPERATURE)) for each in (first, second))
    decay = (1 + n_first + n_second) * delta(own - first - second)
    merging = 2 * (n_first - n_second) * delta(own + first - second)
    return HBAR / (np.pi / 2 * np.sum(squares * (decay + merging)) / GRID.size) / 1000


def fitted(crystal, reach, patterns):
    """From those pairs of opposite displacements."""
    settings = Displacements(supercell=(4, 4, 1), cutoff_angstrom=reach)
    phonons = supercells.displaced_supercells(crystal, [1, 2, 2], settings)
    with np.load(FORCES) as stored:
        chosen = [*patterns, *(pattern + PAIRS for pattern in patterns)]
        phonons.displacements = stored["displacements"][chosen]
        return supercells.fit(phonons, crystal, stored["forces"][chosen], settings).with_sum_rule()


if __name__ == "__main__":
    fine, coarse = uf.read_material("mos2"), uf.read_material("mos2-coarse")
    print(f"3×3, 3.3 Å, with 4×4 phonons: {picoseconds(coarse, coarse.third_order):.2f} ps")
    print(f"3×3, 3.3 Å, with 6×6 phonons: {picoseconds(fine, coarse.third_order):.2f} ps")
    for reach in RANGES:
        whole = picoseconds(fine, fitted(fine.crystal, reach, range(PAIRS)))
        short = [picoseconds(fine, fitted(fine.crystal, reach, np.delete(range(PAIRS), each))) for each in range(PAIRS)]
        print(f"4×4, {reach} Å: {whole:.2f} ± {np.sqrt(PAIRS - 1) * np.std(short):.2f} ps")  # the jackknife's error
    print(f"As bundled, with 4×4 phonons: {picoseconds(coarse, fine.third_order):.2f} ps")
