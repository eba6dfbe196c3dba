"""Hot electrons in silicon against the time-dependent Boltzmann solver of epw.x 7.5, on one core each."""

import os
import re
from functools import partial
from unittest import mock

import numpy as np

import aiida_ultrafast as uf
from aiida_ultrafast.crystal import Grid
from benchmarks.common import table, timed
from tests import epw_runs
from tests.codes import ONE_THREAD

SILICON = {
    "system": "ibrav=2, celldm(1)=10.262, ecutwfc=12",
    "atoms": [("Si", 28.0855, epw_runs.PSEUDOS / "Si.pz-vbc.UPF", place) for place in ("0 0 0", ".25 .25 .25")],
    "grid": (6, 6, 6),
    "q": (3, 3, 3),
    "bands": 12,
    "wannier": "nbndsub=8, proj(1)='Si:sp3', dis_froz_max=9, dis_win_max=18",
}
SIZE, WINDOW, SMEARING, HOT, END = 15, 0.6, 0.009, 1000, 300  # points, eV, eV in exp(−x²/s²), K, fs


def theirs(folder, edge):
    """The seconds of its set-up and of its steps, and the occupations and energies [first or last, state, 2]."""
    keys = "wannierize=.false., use_ws=.true., epwread=.true., epwwrite=.false., mp_mesh_k=.true.\n"
    bottom, top = edge - 0.1, edge + WINDOW  # its bands differ a little from ours between the coarse points
    keys += f"fermi_energy={(bottom + top) / 2}, fsthick={(top - bottom) / 2}, degaussw={SMEARING}\n"
    keys += "".join(f"{epw_runs.counted(name, [SIZE] * 3)}\n" for name in ("nkf", "nqf"))
    steps = "elph=.false., ep_coupling=.false., do_tdbe=.true., solver_tdbe='heun', carr_dyn_tdbe=1\n"
    steps += f"dt_tdbe=1, nt_tdbe={END}, twrite_tdbe={END}, temp_ph_tdbe=300\n"
    steps += f"init_type_tdbe='FD', ef_c_tdbe={edge - 0.25}, temp_el_tdbe={HOT}"
    seconds = [timed(partial(epw_runs.epw, folder, SILICON, keys + more))[0] for more in ("ephwrite=.true.", steps)]
    first, last = (
        np.array(block.split(), float) for block in re.split(r".*istribution.*", (folder / "felec").read_text())[1:]
    )
    occupations, energies = first.reshape(-1, 2).T  # the later block has no energies
    return seconds, np.stack([np.column_stack([each, energies]) for each in (occupations, last)])


def ours(material, carriers, restore):
    """The same from the material's file."""
    settings = {
        "material": material,
        "grid": [SIZE] * 3,
        "bands": {"valence": 1, "conduction": 2},
        "window_eV": {"electrons": WINDOW, "holes": 0},
        "restore_symmetry": restore,
        "plasma": {"carriers_per_cell": carriers, "temperature_K": HOT},
        "collisions": ["carrier_phonon"],
        "smearing_meV": {"carrier_phonon": 1000 * SMEARING / 2**0.5},
        "delta": "gaussian",
        "time": {"end_fs": END, "record_every_fs": 10, "integrator": "multirate", "tolerance": 1e-5},
    }
    uf.run(settings | {"grid": [6] * 3})  # loads the kernels
    whole, result = timed(lambda: uf.run(settings, threads=1))
    states = np.stack([result.electron_occupations[..., 1:], result.electron_energies[..., 1:]], axis=-1)
    return [whole - result.attrs["propagation_s"], result.attrs["propagation_s"]], states.reshape(2, -1, 2)


def mean_energies(states):
    """In meV above the lowest state, at the first and the last time."""
    occupations, energies = np.moveaxis(states, -1, 0)
    return 1000 * np.average(energies - energies.min(), axis=1, weights=occupations)


def cooling(options):
    """As EPW's test `epw_tdbe`, with Debian's pseudopotential. `--espresso` names the folder of the programs."""
    if options.espresso is None:
        print("\nThe part `epw_dynamics` needs --espresso FOLDER, with pw.x, ph.x and epw.x 7.5.")
        return
    folder, made = options.scratch / "silicon", options.scratch / "silicon.nc"
    folder.mkdir()
    with mock.patch.dict(os.environ, ONE_THREAD | {"PATH": f"{options.espresso}{os.pathsep}{os.environ['PATH']}"}):
        epw_runs.ground_state_and_phonons(folder, SILICON)
        epw_runs.epw(folder, SILICON, "wannierize=.true., use_ws=.true., num_iter=1500")
        material = uf.import_material(made, electrons=folder / "epwdata.fmt")
        found = {"epw.x": theirs(folder, material.band_energies(Grid((SIZE,) * 3).points)[:, 4].min())}
    carriers = 2 * found["epw.x"][1][0, :, 0].sum() / SIZE**3
    found |= {"Ours": ours(made, carriers, False), "With `restore_symmetry`": ours(made, carriers, True)}
    rows = [
        [name, *(f"{each:.1f}" for each in (*seconds, sum(found["epw.x"][0]) / sum(seconds), *mean_energies(states)))]
        for name, (seconds, states) in found.items()
    ]
    header = ["Program", "Set-up (s)", "Steps (s)", "Times faster", "Mean energy at first (meV)", f"At {END} fs"]
    table(f"Electrons in silicon cool from {HOT} K, on {SIZE}³ points", header, rows)
