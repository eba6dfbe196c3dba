"""The outside codes, run directly, as references for a material."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.formats.containers.fortran import Lines
from aiida_ultrafast.formats.espresso.force_constants import read_preamble
from aiida_ultrafast.formats.espresso.save_folder import read_save
from aiida_ultrafast.material.interpolation.coupling_rows import CouplingRows

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def execute(program, text, folder):
    done = subprocess.run(
        [program], input=text, cwd=folder, text=True, capture_output=True, env=os.environ | ONE_THREAD
    )
    assert "JOB DONE" in done.stdout, done.stdout[-2000:]


def step_of(node, *labels):
    """The process that these call links lead to."""
    for label in labels:
        node = node.base.links.get_outgoing(link_label_filter=label).one().node
    return node


def jobs_of(node, process_label):
    """The processes of one class under a work chain, oldest first."""
    found = (child for child in node.called_descendants if child.process_label == process_label)
    return sorted(found, key=lambda child: child.pk)


def _restore_two_pi_over_a(path):
    """Before 6.8, `loto_2d` lacks a factor 2π/a (see that release's notes). Put it into the Born charges."""
    head, marker, rest = path.read_text().partition("Effective Charges E-U")
    factor = np.sqrt(2 * np.pi / float(head.splitlines()[2].split()[3]))
    charges, end, tail = rest.partition("Effective Charges U-E")
    charges = re.sub(r"-?\d+\.\d+", lambda number: f"{factor * float(number[0]):.12f}", charges)
    path.write_text(head + marker + charges + end + tail)


def matdyn_frequencies(dynamical_matrices, points, layer, folder):
    """[q, mode] in 1/cm at fractional points, from q2r.x and matdyn.x."""
    shutil.copytree(dynamical_matrices, folder / "dyn")
    if layer and "v.6.7" in subprocess.run(["q2r.x"], input="", cwd=folder, text=True, capture_output=True).stdout:
        _restore_two_pi_over_a(folder / "dyn/dynamical-matrix-1")
    two_d = f"loto_2d = .{layer}."
    execute("q2r.x", f"&input fildyn = 'dyn/dynamical-matrix-', flfrc = 'fc', zasr = 'simple', {two_d} /\n", folder)
    rows = "\n".join(" ".join(map(str, point)) for point in points)
    keys = f"flfrc = 'fc', flfrq = 'freq', asr = 'simple', q_in_cryst_coord = .true., {two_d}"
    execute("matdyn.x", f"&input {keys} /\n{len(points)}\n{rows}\n", folder)
    values = re.findall(r"(-?\d+\.\d+) \[cm-1\]", (folder / "matdyn.modes").read_text())
    return np.array(values, float).reshape(len(points), -1)


def ewald_alpha(force_constants):
    """The α of q2r.x in (2π/a)². Where the file states none, it is 1."""
    head = read_preamble(Lines(force_constants))
    return head.ewald / (2 * np.pi / np.linalg.norm(head.structure.cell[0])) ** 2


def pw_bands(scf_folder, cell, sites, symbols, kgrid, points, bands, folder):
    """The .save of pw.x at fractional `points`, for new atoms with the cut-off and pseudos of a finished job."""
    original = (Path(scf_folder) / "aiida.in").read_text()
    species = re.search(r"ATOMIC_SPECIES\n.*?(?=ATOMIC_POSITIONS)", original, re.DOTALL)[0]
    cutoff = re.search(r"ecutwfc.*", original)[0]

    def rows(values, prefixes=None):
        lines = (" ".join(f"{value:.12f}" for value in row) for row in values)
        return "\n".join(lines if prefixes is None else map(" ".join, zip(prefixes, lines, strict=True)))

    def run(calculation, count, kpoints):
        text = f"""&control calculation = '{calculation}', prefix = 'p', outdir = '.'
pseudo_dir = '{scf_folder}/pseudo' /
&system ibrav = 0, nat = {len(sites)}, ntyp = {len(set(symbols))}, {count} {cutoff} /
&electrons conv_thr = 1e-11, diago_full_acc = .true. /
{species}ATOMIC_POSITIONS angstrom
{rows(sites, symbols)}
CELL_PARAMETERS angstrom
{rows(cell)}
K_POINTS {kpoints}
"""
        execute("pw.x", text, folder)

    run("scf", "", f"automatic\n{' '.join(map(str, kgrid))} 0 0 0")
    run("bands", f"nbnd = {bands},", f"crystal\n{len(points)}\n{rows(np.c_[points, np.ones(len(points))])}")
    return read_save(folder / "p.save")


def cartesian_coupling(material, grid, q):
    """∂V/∂u [k, atom × axis, m, n] in eV/Å between all the material's bands on a grid."""
    energies, vectors = material.electrons.states(grid)
    size = 3 * len(material.crystal.masses)
    unit = np.broadcast_to(np.eye(size), (grid.size, size, size))
    return CouplingRows(material.coupling, material.electrons, material.phonons.polar, grid, energies, vectors, unit)(q)


def vertex_errors(material, save, bands):
    """|M| between each pair of a pw.x run's k points: from its wavefunctions, and interpolated [pair, m, n]."""
    crystal, bonds = material.crystal, material.electrons.bonds
    _, vectors = np.linalg.eigh(bonds.at(bonds.spread(material.electrons.hamiltonian), save.points))
    waves = [save.wavefunctions(k) for k in range(len(save.points))]
    direct, ours = [], []
    for k, (miller, right) in enumerate(waves[:-1]):
        other, left = waves[k + 1]
        images = save.points[k + 1] - save.points[k] + crystal.translations(1)
        shortest = np.linalg.norm(images @ crystal.reciprocal, axis=1).argmin()
        box = Grid((200, 200, 400))
        keys = box.index(other - crystal.translations(1)[shortest]), box.index(miller)
        _, i, j = np.intersect1d(*keys, return_indices=True)
        direct.append(left[bands, 0][:, i].conj() @ right[bands, 0][:, j].T)
        smooth = bonds.at(
            material.vertex.on_bonds(bonds, images[shortest] @ crystal.reciprocal), save.points[k : k + 1]
        )
        ours.append(vectors[k + 1][:, bands].conj().T @ smooth[0] @ vectors[k][:, bands])
    return np.abs(direct), np.abs(ours)


def phono3py_linewidths(phonons, grid, sigma_eV, temperature):
    """Half widths [q, mode] in eV from phono3py itself, in our order of q."""
    from phonopy.phonon.grid import get_grid_point_from_address

    terahertz = 4.135667696e-3
    phonons.mesh_numbers, phonons.sigmas = list(grid.shape), [sigma_eV / terahertz]
    phonons.init_phph_interaction()
    indices = phonons.grid.grg2bzg[get_grid_point_from_address(grid.integers, phonons.grid.D_diag)]
    found = phonons.run_imag_self_energy(indices, [temperature], frequency_points_at_bands=True)
    return np.reshape(found.gammas, (grid.size, -1)) * terahertz
