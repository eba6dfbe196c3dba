"""How the third order of MoS2 converges in supercell and range:  python workflows/mos2/three_phonon_time.py

It makes the fits of third_order.py to parts of the data, and sums the golden rule at 300 K. The time of the A1g mode is
that of the amplitude, ħ/Γ with the half width Γ. That mode's elements are also the slope of the dynamical matrix along
it, which ph.x gives with no fit, and with no limit on the range but that of its 6×6 grid.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from third_order import SIZES, Basis, Fit, slope_within

import aiida_ultrafast as uf
from aiida_ultrafast.constants import BOLTZMANN, HBAR, HBAR2_PER_AMU
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.interpolation.anharmonic_rows import AnharmonicRows
from aiida_ultrafast.material.phonons import zero_point_amplitudes
from aiida_ultrafast.material.storage import write_material

A1G, TEMPERATURE, SAMPLES = 7, 300, 20
GRID, SIGMA = Grid((96, 96, 1)), 0.001  # eV
RANGES = 3.3, 4.6, 5.2, 5.6, 6.4, 7.1  # Å
UPPER_SULPHUR_ALONG_Z = 5


def delta(energies):
    return np.exp(-((energies / SIGMA) ** 2) / 2) / (np.sqrt(2 * np.pi) * SIGMA)


def modes(material):
    energies, vectors = material.phonons.modes(GRID, "mos2")
    return energies, zero_point_amplitudes(material.crystal.masses, energies, vectors)


def picoseconds(material, *third_orders):
    energies, u = modes(material)
    return [golden_rule(energies, AnharmonicRows(each, GRID, u)(0)[:, A1G]) for each in third_orders]


def picoseconds_by_slope(material, reach=np.inf):
    (energies, u), masses = modes(material), np.repeat(material.crystal.masses, 3)
    constants = slope_within(material, reach).matrices(GRID.points) * np.sqrt(np.outer(masses, masses)) / HBAR2_PER_AMU
    return golden_rule(energies, u[0, UPPER_SULPHUR_ALONG_Z, A1G] * u.conj().swapaxes(1, 2) @ constants @ u)


def golden_rule(energies, elements):
    """`elements` are Φ(A1g, q, −q) [q, mode, mode]."""
    squares = np.abs(elements[1:]) ** 2
    own, first, second = energies[0, A1G], energies[1:, :, None], energies[1:, None, :]
    n_first, n_second = (1 / np.expm1(each / (BOLTZMANN * TEMPERATURE)) for each in (first, second))
    decay = (1 + n_first + n_second) * delta(own - first - second)
    merging = 2 * (n_first - n_second) * delta(own + first - second)
    return HBAR / (np.pi / 2 * np.sum(squares * (decay + merging)) / GRID.size) / 1000


def mean_half_width(material, third_order):
    """Of all modes on 24×24 q, in µeV."""
    settings = {"grid": [24, 24, 1], "collisions": ["phonon_phonon"], "smearing_meV": {"phonon_phonon": 1}}
    with tempfile.TemporaryDirectory() as folder:
        write_material(replace(material, third_order=third_order), path := Path(folder, "mos2.nc"))
        result = uf.run(settings | {"material": path, "time": {"end_fs": 0}})
    return 1e6 * float(result.linewidth_phonon_phonon.mean())


def time_and_error(material, basis, fit):
    time, *others = picoseconds(material, *map(basis.third_order, [fit.coefficients, *fit.samples(SAMPLES)]))
    return f"{time:.1f} ± {np.std(others):.1f}"


def row(material, reach):
    basis = Basis(material, reach)
    equations = [basis.force_equations(size) for size in SIZES]
    fits = [Fit(basis, pairs) for pairs in (*equations, sum(equations, []))]
    forces = np.concatenate([forces for _, forces in equations[-1]])
    foreseen = np.concatenate([pair[0] @ fits[-1].without(*pair) for pair in equations[-1]])
    thirds = [*(basis.third_order(fit.coefficients) for fit in fits[:-1]), basis.third_order(fits[-1].with_slope())]
    return [
        *(time_and_error(material, basis, fit) for fit in fits),
        f"{picoseconds_by_slope(material, reach):.1f}",
        ", ".join(f"{mean_half_width(material, third):.1f}" for third in thirds),
        f"{np.linalg.norm(foreseen - forces) / np.linalg.norm(forces):.1%}",
    ]


if __name__ == "__main__":
    fine, coarse = uf.read_material("mos2"), uf.read_material("mos2-coarse")
    print("Å | ps by 4×4 | 5×5 | both | the slope | mean µeV by 4×4, 5×5 and all data | a pair that is left out")
    for reach in RANGES:
        print(reach, *row(fine, reach), sep=" | ", flush=True)
    print(f"By the whole slope: {picoseconds_by_slope(fine):.1f} ps")
    for name, third in {"mos2": fine.third_order, "mos2-coarse": coarse.third_order}.items():
        times = (f"{picoseconds(phonons, third)[0]:.1f} ps" for phonons in (fine, coarse))
        print(f"That of {name}, with 6×6 and 4×4 phonons:", *times, f"mean {mean_half_width(fine, third):.1f} µeV")
