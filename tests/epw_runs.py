"""Tiny runs of pw.x, ph.x and epw.x, as users make theirs. tests/data/epw_hbn.tar.xz holds outputs of `LAYER`."""

import gzip
import shutil
import subprocess
from pathlib import Path

from aiida_ultrafast.crystal import Grid

PSEUDOS = Path("/usr/share/espresso/pseudo")
BULK = {
    "system": "ibrav=2, celldm(1)=10.5, ecutwfc=8",
    "atoms": [
        ("Al", 26.98, PSEUDOS / "Al.pz-vbc.UPF", "0 0 0"),
        ("As", 74.92, PSEUDOS / "As.pz-bhs.UPF", ".25 .25 .25"),
    ],
    "grid": (3, 3, 3),
    "bands": 9,
    "wannier": "nbndsub=8, proj(1)='Al:s;p', proj(2)='As:s;p', dis_froz_max=9",
}
LAYER = {
    "system": "ibrav=4, celldm(1)=4.72, celldm(3)=3.4, ecutwfc=32",
    "atoms": [
        ("B1", 10.013, PSEUDOS / "B.pz-vbc.UPF", "0.3333333333 0.6666666667 0"),
        (
            "N",
            14.007,
            next(Path("/usr/share/doc/quantum-espresso").rglob("N_ONCV_LDA-1.0.upf*"), None),
            "0.6666666667 0.3333333333 0",
        ),
    ],
    "grid": (3, 3, 1),
    "bands": 12,
    "wannier": "nbndsub=2, proj(1)='B1:pz', proj(2)='N:pz', bands_skipped='exclude_bands = 1'\n"
    " wdata(6)='dis_win_min = -10.5'",
}


def execute(folder, program, name, text):
    (folder / f"{name}.in").write_text(text)
    done = subprocess.run([program, "-in", f"{name}.in"], cwd=folder, capture_output=True, text=True, timeout=3600)
    (folder / f"{name}.out").write_text(done.stdout)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]


def counted(name, grid):
    return ", ".join(f"{name}{axis}={points}" for axis, points in enumerate(grid, 1))


def ground_state_and_phonons(folder, case):
    for _, _, path, _ in case["atoms"]:
        content = path.read_bytes()
        (folder / path.name.removesuffix(".gz")).write_bytes(
            gzip.decompress(content) if path.suffix == ".gz" else content
        )

    def pw(name, keys, points):
        text = f"&control\n calculation='{name}', prefix='x', outdir='./', pseudo_dir='./'\n/\n"
        kinds = {f"{kind} {mass} {path.name.removesuffix('.gz')}\n": 1 for kind, mass, path, _ in case["atoms"]}
        text += f"&system\n nat=2, ntyp={len(kinds)}, {case['system']}{keys}\n/\n&electrons\n conv_thr=1d-11\n/\n"
        text += "ATOMIC_SPECIES\n" + "".join(kinds)
        text += "ATOMIC_POSITIONS crystal\n" + "".join(f"{kind} {place}\n" for kind, _, _, place in case["atoms"])
        execute(folder, "pw.x", name, text + points)

    grid = Grid(case["grid"])
    pw("scf", "", f"K_POINTS automatic\n{' '.join(map(str, grid.shape))} 0 0 0\n")
    keys = "prefix='x', outdir='./', fildyn='x.dyn', fildvscf='dvscf', tr2_ph=1d-13, ldisp=.true."
    execute(folder, "ph.x", "ph", f"phonons\n&inputph\n {keys}, {counted('nq', case.get('q', grid.shape))}\n/\n")
    shutil.copytree(folder / "_ph0/x.phsave", folder / "save/x.phsave")
    for number in range(1, len(list(folder.glob("x.dyn*")))):
        place = "_ph0" if number == 1 else f"_ph0/x.q_{number}"
        shutil.copy(folder / place / "x.dvscf1", folder / f"save/x.dvscf_q{number}")
        shutil.copy(folder / f"x.dyn{number}", folder / f"save/x.dyn_q{number}")
    rows = "".join(f"{a:.12f} {b:.12f} {c:.12f} 1\n" for a, b, c in grid.points)
    pw("nscf", f", nbnd={case['bands']}", f"K_POINTS crystal\n{grid.size}\n{rows}")


def epw(folder, case, keys):
    text = "--\n&inputepw\n prefix='x', outdir='./', dvscf_dir='./save', elph=.true., epwwrite=.true.\n"
    text += f" {counted('nk', case['grid'])}, {counted('nq', case.get('q', case['grid']))}\n"
    text += f" {counted('nkf', [1] * 3)}, {counted('nqf', [1] * 3)}, efermi_read=.true., fermi_energy=0\n"
    text += f" {case['wannier']}, num_iter=0\n"
    for number, line in enumerate(["write_hr", "write_tb", "write_rmn", "write_xyz", "write_u_matrices"], 1):
        text += f" wdata({number})='{line} = true'\n"
    execute(folder, "epw.x", "epw", f"{text} {keys}\n/\n")


def in_several_ways(folder, case, variants):
    """A plain run in `folder`/plain, and one with the same Wannier functions for each of `variants`."""
    (plain := folder / "plain").mkdir(parents=True)
    ground_state_and_phonons(plain, case)
    epw(plain, case, "wannierize=.true., epbwrite=.true.")
    for name, keys in variants.items():
        shutil.copytree(plain, folder / name, ignore=shutil.ignore_patterns("_ph0", "*.fmt", "*.epmatwp"))
        epw(folder / name, case, f"wannierize=.false., {keys}")
