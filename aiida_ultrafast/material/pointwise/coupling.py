"""Deformation potentials between any two states. `material/coupling.py` has the formula.

The sum over the electrons' lattice vectors R is the costly one, and is done once for each initial state. The sum over
the atoms' lattice vectors P is then one matrix product for all the q of that state.
"""

import numpy as np
from scipy import sparse

from aiida_ultrafast.crystal import shortest_images
from aiida_ultrafast.lanes import LANES, add_to, kernel, load, repeat
from aiida_ultrafast.material.coupling import Coupling, position_offsets
from aiida_ultrafast.material.electrons import Electrons
from aiida_ultrafast.material.packed_matrix import ENTRIES_IN_A_PIECE, PackedMatrix
from aiida_ultrafast.material.pointwise.fourier import LatticeSum, lattice_phases
from aiida_ultrafast.material.polar import Polar
from aiida_ultrafast.tables.pointwise import Scatterings, States

LOST = 1e-5  # the share of Σ|d|² that the neglected elements may hold
SAME_LEVEL = 0.05  # eV. A translation of the crystal couples states in proportion to their distance in energy.
STATES_AT_ONCE = LANES
_PAIR = 2 * LANES  # the real parts of one number for each state, and then the imaginary parts
GRADIENTS_AT_ONCE = 2048


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """From complex [state, ...] to flat [..., real or imaginary, state]."""
    padded = np.pad(values.reshape(len(values), -1), ((0, STATES_AT_ONCE - len(values)), (0, 0))).T
    return np.ascontiguousarray(np.stack([padded.real, padded.imag], axis=1), np.float32).ravel()


@kernel
def _sum_over_cells(
    lengths: np.ndarray,
    cells: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    phases: np.ndarray,
    vectors: np.ndarray,
    count: int,
    spins: int,
) -> np.ndarray:
    """A `PackedMatrix` times the phases, and then times the vectors over the last index n of its rows."""
    acted = np.zeros(len(lengths) // count * spins * _PAIR, np.float32)
    last = np.uint64(0)
    for row in range(len(lengths)):
        if lengths[row] == 0:
            continue
        first, last = last, last + np.uint64(lengths[row])
        rr = ii = ri = ir = repeat(phases, 0)
        for entry in range(first, last):
            value, place = values[choices[entry]], np.int64(cells[entry]) * _PAIR
            a, b = repeat(phases, value.real), repeat(phases, value.imag)
            x, y = load(phases, place), load(phases, place + LANES)
            rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
        for spin in range(spins):
            source, target = (row % count * spins + spin) * _PAIR, (row // count * spins + spin) * _PAIR
            x, y = load(vectors, source), load(vectors, source + LANES)
            add_to(acted, target, (rr - ii) * x - (ri + ir) * y)
            add_to(acted, target + LANES, (rr - ii) * y + (ri + ir) * x)
    return acted


def _squares(block: np.ndarray) -> np.ndarray:
    """Σ|d|² over the axes, from [R, atom × axis, m, n] to [R, atom, m, n]."""
    return np.asarray((block.real**2 + block.imag**2).reshape(len(block), -1, 3, *block.shape[2:]).sum(axis=2))


def _smallest_square(coupling: Coupling) -> float:
    """Of the elements that are kept. Those of a file are rounded, and so have few different squares."""
    found = [np.unique(_squares(block), return_counts=True) for block in coupling.blocks()]
    squares, level = np.unique(np.concatenate([squares for squares, _ in found]), return_inverse=True)
    totals = squares * np.bincount(level, np.concatenate([counts for _, counts in found]))
    return float(squares[np.cumsum(totals) >= LOST * totals.sum()][0])


class CouplingAtPoints:
    def __init__(self, coupling: Coupling, electrons: Electrons, polar: Polar) -> None:
        crystal, bonds = electrons.crystal, electrons.bonds
        self._polar, self._centres, self._crystal = polar, electrons.centres, crystal
        at_gamma = self._lay_out(coupling, electrons)
        periods = np.linalg.norm(crystal.reciprocal, axis=1)
        self._first_coarse_q = (periods / coupling.grid.shape)[crystal.periodic].min()

        count, atoms = bonds.count, len(crystal.masses)
        origin = np.flatnonzero(~self._electron_cells.any(axis=1))[0]
        at_gamma[origin][:, *np.diag_indices(count)] += polar.coupling(np.zeros(3), self._centres).T
        if polar.needs_gradient:
            offsets = np.array([bonds.spread(part) for part in position_offsets(electrons)])
            self._offsets, gradient = LatticeSum.on_bonds(bonds, offsets), polar.gradient(np.zeros(3), self._centres)
            cell = np.unique(bonds.cells, axis=0, return_inverse=True)[1].ravel()
            for displacement in range(3 * atoms):  # one at a time, since there are many bonds
                at_ends = (gradient[bonds.m, :, displacement] + gradient[bonds.n, :, displacement]) / 2
                at_gamma[cell, displacement, bonds.m, bonds.n] += np.einsum("bi,ib->b", at_ends, offsets)
        self._at_gamma = LatticeSum(self._electron_cells, at_gamma)
        self._translation = LatticeSum(self._electron_cells, at_gamma.reshape(-1, atoms, 3, count, count).sum(axis=1))

    def _lay_out(self, coupling: Coupling, electrons: Electrons) -> np.ndarray:
        """Build the sparse matrix from e^{ik·R} to the flat array [P, atom × axis, m, n], in pieces of some P each.

        Each atom takes the image nearest the midpoint of the two functions, as on a grid. Returns the sum over P,
        [R, atom × axis, m, n].
        """
        crystal, bonds = electrons.crystal, electrons.bonds
        count, atoms, smallest = bonds.count, len(crystal.masses), _smallest_square(coupling)
        supercell, bond_cell = np.diag(coupling.grid.shape)[crystal.periodic], bonds.source // count**2
        midpoints, midpoint = np.unique(bonds.midpoints.round(5), axis=0, return_inverse=True)
        electron_cells, column = np.unique(bonds.cells, axis=0, return_inverse=True)
        midpoint, column = midpoint.ravel(), column.ravel().astype(np.int32)
        self._pieces: list[PackedMatrix] = []
        parts: list[sparse.csr_array] = []
        atom_cells, at_gamma = [], np.zeros((len(electron_cells), 3 * atoms, count, count), np.complex64)
        for cell, block in zip(coupling.grid.integers, coupling.blocks(), strict=True):
            bond, atom = np.nonzero((_squares(block) >= smallest)[bond_cell, :, bonds.m, bonds.n])
            if not len(bond):
                continue
            if sum(part.nnz for part in parts) > ENTRIES_IN_A_PIECE:
                self._pieces, parts = [*self._pieces, PackedMatrix.of(sparse.vstack(parts, format="csr"))], []
            places, place = np.unique(midpoint[bond] * atoms + atom, return_inverse=True)
            offsets = cell @ crystal.cell + crystal.sites[places % atoms] - midpoints[places // atoms]
            index, shifts, weights = shortest_images(offsets, supercell @ crystal.cell, tolerance=5e-3)
            to_place = sparse.csr_array((np.ones(len(place), bool), (np.arange(len(place)), place)))
            to_image = sparse.csr_array((np.ones(len(index), bool), (index, np.arange(len(index)))))
            entry, image = (to_place @ to_image).nonzero()
            bond, atom = bond[entry], atom[entry]

            used, image_cell = np.unique(shifts, axis=0, return_inverse=True)
            atom_cells.append(cell + used @ supercell)
            m, n = bonds.m[bond], bonds.n[bond]
            share = (bonds.weights[bond] * weights[image]).astype(np.float32)
            entries = block.reshape(-1, atoms, 3, count, count)[bond_cell[bond], atom, :, m, n] * share[:, None]
            displacement = 3 * (image_cell.ravel()[image] * atoms + atom)[:, None] + np.arange(3)
            rows = ((displacement * count + m[:, None]) * count + n[:, None]).astype(np.int32)
            shape = len(used) * 3 * atoms * count**2, len(electron_cells)
            parts.append(sparse.csr_array((entries.ravel(), (rows.ravel(), column[bond].repeat(3))), shape=shape))
            parts[-1].eliminate_zeros()
            np.add.at(at_gamma, (column[bond, None], displacement % (3 * atoms), m[:, None], n[:, None]), entries)
        self._atom_cells = np.ascontiguousarray(np.concatenate(atom_cells), np.int64)
        self._electron_cells = np.ascontiguousarray(electron_cells, np.int64)
        self._pieces.append(PackedMatrix.of(sparse.vstack(parts, format="csr")))
        return at_gamma

    def _by_function(self, vectors: np.ndarray) -> np.ndarray:
        """From [k, basis] to [k, function, spin]."""
        return vectors.reshape(len(vectors), len(self._centres), -1)

    def _acting_on(self, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Σ_Rn e^{ik·R} d(P, R) |n⟩ [state, P, atom × axis × m × spin], for at most STATES_AT_ONCE states."""
        given = _in_lanes(lattice_phases(points, self._electron_cells)), _in_lanes(vectors), *vectors.shape[1:]
        lanes = np.concatenate(
            [_sum_over_cells(each.lengths, each.columns, each.choices, each.values, *given) for each in self._pieces]
        )
        real, imaginary = lanes.reshape(-1, 2, STATES_AT_ONCE)[:, :, : len(points)].transpose(1, 2, 0)
        acted = np.empty(real.shape, np.complex64)
        acted.real, acted.imag = real, imaginary
        return acted.reshape(len(points), len(self._atom_cells), -1)

    def deformation_potentials(self, scatterings: Scatterings) -> np.ndarray:
        source = scatterings.source
        right = self._by_function(scatterings.initial.vectors_of(scatterings.initial_bands))
        left = self._by_function(scatterings.final.vectors_of(scatterings.final_bands)).conj()
        q = scatterings.waves @ np.linalg.inv(self._crystal.reciprocal)
        first = np.searchsorted(source, np.arange(len(right) + 1))
        potentials = np.empty((len(q), 3 * len(self._crystal.masses)), np.complex64)
        for start in range(0, len(right), STATES_AT_ONCE):
            chunk = slice(start, start + STATES_AT_ONCE)
            for state, acted in enumerate(self._acting_on(scatterings.initial.points[chunk], right[chunk]), start):
                own = slice(first[state], first[state + 1])
                at_q = (lattice_phases(q[own], self._atom_cells) @ acted).reshape(
                    -1, potentials.shape[1], right[0].size
                )
                potentials[own] = (at_q @ left[own].reshape(-1, right[0].size, 1))[..., 0]
        on_functions = (left * right[source]).sum(axis=2)
        if not self._polar.vanishes:
            potentials += np.einsum("pf,pfx->px", on_functions, self._polar.coupling(q, self._centres))
        if self._polar.needs_gradient:
            potentials += self._across_functions(scatterings, q, left, right)
        self._remove_translation(scatterings, left, right, potentials)
        return potentials

    def _across_functions(
        self, scatterings: Scatterings, q: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """The term ½ [∇V(τ_m)·D_mn(k) + D_mn(k+q)·∇V(τ_n)] that goes with quadrupoles, [scattering, atom × axis]."""
        acted_right = self._offsets(scatterings.initial.points) @ right[:, None]
        terms = np.empty((len(q), 3 * len(self._crystal.masses)), complex)
        for start in range(0, len(q), GRADIENTS_AT_ONCE):
            chunk = slice(start, start + GRADIENTS_AT_ONCE)
            source = scatterings.source[chunk]
            acted_left = self._offsets(scatterings.final.points[chunk]).swapaxes(2, 3) @ left[chunk, None]
            weights = (left[chunk, None] * acted_right[source] + acted_left * right[source, None]).sum(axis=3) / 2
            terms[chunk] = np.einsum("pif,pfix->px", weights, self._polar.gradient(q[chunk], self._centres))
        return terms

    def _translated(self, states: States, bands: np.ndarray) -> np.ndarray:
        """What a translation of the crystal makes of each state within its own level, [k, axis, function, spin]."""
        vectors = states.vectors
        moved = self._translation(states.points) @ self._by_function(states.vectors_of(bands))[:, None]
        in_bands = moved.reshape(len(vectors), 3, -1) @ vectors.conj()
        nearness = np.exp(-(((states.energies - states.energies_of(bands)[:, None]) / SAME_LEVEL) ** 2))
        return ((in_bands * nearness[:, None].astype(np.float32)) @ vectors.swapaxes(1, 2)).reshape(moved.shape)

    def _remove_translation(
        self, scatterings: Scatterings, left: np.ndarray, right: np.ndarray, potentials: np.ndarray
    ) -> None:
        """A translation must neither shift a level nor mix it, or g diverges as 1/√ω on the acoustic branches.

        That holds on the coarse k grid but not between its points, so the excess is removed, up to the first computed
        q. Where two bands cross it would otherwise give a layer's flexural phonons an unbounded rate.
        """
        lengths = np.linalg.norm(scatterings.waves, axis=1)
        near = np.flatnonzero(lengths < self._first_coarse_q)
        if not len(near):
            return
        crystal, waves, source = self._crystal, scatterings.waves[near], scatterings.source[near]
        phases = np.exp(1j * waves @ self._centres.T)[..., None]
        before = self._translated(scatterings.initial, scatterings.initial_bands)[source]
        after = self._translated(scatterings.final[near], scatterings.final_bands[near]).conj()
        excess = np.einsum("pfs,pafs->pa", left[near] * phases, before)
        excess += np.einsum("pafs,pfs->pa", after, phases * right[source])
        fade = np.cos(np.pi / 2 * lengths[near] / self._first_coarse_q) ** 2
        shares = fade[:, None] * crystal.masses / crystal.masses.sum() * np.exp(-1j * waves @ crystal.sites.T)
        potentials[near] -= (shares[:, :, None] * excess[:, None] / 2).reshape(len(near), -1)

    def slopes(self, states: States, bands: np.ndarray) -> np.ndarray:
        vectors = self._by_function(states.vectors_of(bands))
        return np.einsum("kms,kxms->kx", vectors.conj(), self._at_gamma(states.points) @ vectors[:, None]).real
