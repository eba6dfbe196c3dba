"""Physical constants in eV, fs, Å, K and amu."""

from scipy import constants as si

HBAR = si.hbar / si.e * 1e15  # eV fs
BOLTZMANN = si.k / si.e  # eV / K
# Not SciPy's, which changes with its version: stored force constants cancel their polar part at Γ only with one value.
_VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m, CODATA 2022
COULOMB = si.e / (4 * si.pi * _VACUUM_PERMITTIVITY) * 1e10  # e², in eV Å
HBAR2_PER_AMU = si.hbar**2 / si.atomic_mass / si.e * 1e20  # eV Å² amu
HBAR2_PER_ELECTRON_MASS = si.hbar**2 / si.m_e / si.e * 1e20  # eV Å²
BOHR = si.physical_constants["Bohr radius"][0] * 1e10  # Å
RYDBERG = si.physical_constants["Rydberg constant times hc in eV"][0]  # eV
WAVENUMBER = si.h * si.c / si.e * 100  # eV for each 1/cm
