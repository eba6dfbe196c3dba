"""How the three-phonon time of MoS2's A1g mode converges:  python workflows/mos2/three_phonon_time.py

It fits the forces behind the bundled `mos2` with several ranges, and sums the golden rule at 300 K. The time is that of
the amplitude, ħ/Γ with the half width Γ. This needs the `chain` extra.

The mode's elements are also the slope of the dynamical matrix along it, which ph.x gives with no limit on the range but
that of its 6×6 grid. `slope.npz` holds (C(1.56 Å) − C(1.52 Å)) / 0.04 Å for those two heights of the sulphur, from
inputs/scf.aiida.in at 40 Ry and inputs/phonon.aiida.in.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import aiida_ultrafast as uf
from aiida_ultrafast.constants import BOLTZMANN, HBAR, HBAR2_PER_AMU
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.interpolation.anharmonic_rows import AnharmonicRows
from aiida_ultrafast.material.phonons import Phonons, zero_point_amplitudes
from aiida_ultrafast.material.reduction import supercells
from aiida_ultrafast.material.reduction.recipe import Displacements

A1G, TEMPERATURE, PAIRS = 7, 300, 7
GRID, SIGMA = Grid((96, 96, 1)), 0.001  # eV
RANGES = 3.3, 4.2, 4.6, 5.2  # Å: each takes in another shell of neighbours
FORCES = Path(__file__).with_name("forces.npz")  # [supercell, atom, axis], in Å and eV/Å
SLOPE = Path(__file__).with_name("slope.npz")  # [q, atom × axis, atom × axis], in eV/Å³
UPPER_SULPHUR_ALONG_Z = 5


def delta(energies):
    return np.exp(-((energies / SIGMA) ** 2) / 2) / (np.sqrt(2 * np.pi) * SIGMA)


def modes(material):
    energies, vectors = material.phonons.modes(GRID, "mos2")
    return energies, zero_point_amplitudes(material.crystal.masses, energies, vectors)


def picoseconds(material, third_order):
    energies, amplitudes = modes(material)
    return golden_rule(energies, AnharmonicRows(third_order, GRID, amplitudes)(0)[:, A1G])


def picoseconds_by_slope(material, reach=np.inf):
    """From the slope of the force constants between atoms no farther apart than `reach`."""
    (energies, u), crystal, polar = modes(material), material.crystal, material.phonons.polar
    with np.load(SLOPE) as stored:
        slope = Phonons.from_grid(replace(polar, born_charges=0 * polar.born_charges), Grid((6, 6, 1)), stored["slope"])
    bonds = slope.cells @ crystal.cell + crystal.sites[slope.atoms[:, 1]] - crystal.sites[slope.atoms[:, 0]]
    near = np.linalg.norm(bonds, axis=1) <= reach
    slope = replace(slope, atoms=slope.atoms[near], cells=slope.cells[near], values=slope.values[near]).with_sum_rules()
    masses = np.repeat(crystal.masses, 3)
    constants = slope.matrices(GRID.points) * np.sqrt(np.outer(masses, masses)) / HBAR2_PER_AMU
    return golden_rule(energies, u[0, UPPER_SULPHUR_ALONG_Z, A1G] * u.conj().swapaxes(1, 2) @ constants @ u)


def golden_rule(energies, elements):
    """`elements` are Φ(A1g, q, −q) [q, mode, mode]."""
    squares = np.abs(elements[1:]) ** 2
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
    for reach in (*RANGES, 5.5, 6.4, 7.5, 9, np.inf):
        print(f"By the slope, within {reach} Å: {picoseconds_by_slope(fine, reach):.2f} ps")
