"""The material file. docs/reference/formats.md describes it."""

import itertools
import json
from pathlib import Path

import numpy as np
import xarray as xr

from aiida_ultrafast.crystal import Crystal, Grid
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.formats.containers.netcdf import read_dataset, stamp, write_dataset
from aiida_ultrafast.formats.containers.stored_array import StoredArray, holds
from aiida_ultrafast.material.anharmonic import ThirdOrder
from aiida_ultrafast.material.coulomb import Screening
from aiida_ultrafast.material.electrons import Electrons
from aiida_ultrafast.material.model import Material, dielectric_of
from aiida_ultrafast.material.phonons import Phonons
from aiida_ultrafast.material.polar import Polar
from aiida_ultrafast.material.quasiparticles import Quasiparticles
from aiida_ultrafast.material.stored_coupling import StoredCoupling, StoredLocalFields, compact
from aiida_ultrafast.material.vertex import Vertex
from aiida_ultrafast.results.warnings import as_attributes, warnings_of

VERSION = 3  # 1 always has phonons and coupling, and never G0W0 or a computed screening
WITHOUT_QUADRUPOLES = 2  # such a material is written as this version, which earlier releases read rightly
BUNDLED = Path(__file__).parents[1] / "bundled"
EARLIER_FILES = {"mos2": "mos2-coarse"}  # where the file is now that a bundled name once meant


def locate(name: str, folder: Path) -> Path:
    """The file that `name` means: a bundled material, or a path relative to `folder`."""
    bundled = {path.stem: path for path in BUNDLED.glob("*.nc")}
    path = bundled.get(name) or folder / Path(name).expanduser()
    if path.is_dir():
        raise InputError(f"{path}: is a folder: name a file")
    if not path.is_file():
        raise InputError(f"{path}: no such file, and {name} is not a bundled material ({', '.join(sorted(bundled))})")
    return path


def _parts(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1)


def _rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Real and imaginary parts as multiples of 2^−bits. Most of the far elements become zeros, which compress."""
    return (np.rint(_parts(values) * 2**bits) / 2**bits + 0.0).astype(np.float32)


def write_material(material: Material, path: Path) -> None:
    crystal, electrons, phonons = material.crystal, material.electrons, material.phonons
    checks = dict(material.checks)
    arrays = {
        "cell": ("vector axis", crystal.cell, "Å"),
        "positions": ("atom vector", crystal.positions, "1"),
        "masses": ("atom", crystal.masses, "amu"),
        "periodic": ("vector", crystal.periodic.astype(np.int8), "1"),
        "k_grid": ("vector", electrons.grid.shape, "1"),
        "centres": ("m axis", electrons.centres, "Å"),
        "hamiltonian": ("k_cell m n part", _parts(electrons.hamiltonian), "eV"),
        "position": ("axis k_cell m n part", _rounded(electrons.position, 20), "Å"),
        "vertex_exponents": ("term axis", material.vertex.exponents, "1"),
        "vertex": ("term k_cell m n part", _rounded(material.vertex.coefficients, 22), "Å^degree"),
        "local_field_vectors": ("g vector", material.local_fields.miller, "1"),
        "local_field_vertex": ("g k_cell m n part", _rounded(material.local_fields.values, 14), "1"),
        "dielectric": ("field axis", dielectric_of(material), "1"),
    }
    if phonons is not None:
        arrays["born_charges"] = ("atom field axis", phonons.polar.born_charges, "e")
        if phonons.polar.quadrupoles is not None:
            arrays["quadrupoles"] = ("atom axis field field_2", phonons.polar.quadrupoles, "e Å")
        arrays["pair_atoms"] = ("pair two", phonons.atoms, "1")
        arrays["pair_cells"] = ("pair vector", phonons.cells, "1")
        arrays["second_order"] = ("pair axis axis_2", phonons.values, "eV/Å²")
    if (coupling := material.coupling) is not None:
        parts, error = compact(coupling)
        if error is not None:
            at_gamma = np.abs(parts.sum(axis=0) @ [1, 1j] - coupling.values.sum(axis=0)).max()
            checks |= {"coupling_storage_error": error, "coupling_error_at_gamma_eV_per_angstrom": float(at_gamma)}
        arrays["q_grid"] = ("vector", coupling.grid.shape, "1")
        arrays["coupling"] = ("q_cell k_cell displacement m n part", parts, "eV/Å")
    if (correction := material.quasiparticles) is not None:
        arrays["quasiparticle_grid"] = ("vector", correction.grid.shape, "1")
        arrays["quasiparticle_hamiltonian"] = ("gw_cell state state_2 part", _parts(correction.values), "eV")
    if (screening := material.screening) is not None:
        arrays["screening_limit"] = ("field axis", screening.limit, "1")
        arrays["screening_vectors"] = ("sample axis", screening.vectors, "1/Å")
        arrays["screening"] = ("sample", screening.values, "1")
    if electrons.spin_orbit is not None:
        arrays["spin_orbit"] = ("pauli k_cell m n part", _parts(electrons.spin_orbit), "eV")
    if (third := material.third_order) is not None:
        arrays["triplet_atoms"] = ("triplet three", third.atoms, "1")
        arrays["triplet_cells"] = ("triplet two vector", third.cells, "1")
        arrays["third_order"] = ("triplet axis axis_2 axis_3", third.values, "eV/Å³")
    attributes = {
        **stamp("material", VERSION if "quadrupoles" in arrays else WITHOUT_QUADRUPOLES),
        "symbols": " ".join(material.symbols),
        "valence_bands": electrons.valence_bands,
        "spin_degeneracy": electrons.spin_degeneracy,
        "scissor_eV": material.scissor,
        "thickness_angstrom": material.thickness,
        "valence_electrons": material.valence_electrons,
        "checks": json.dumps(checks),
        "sources": json.dumps(material.sources),
        **as_attributes(material.warnings),
    }
    variables = {name: (axes.split(), np.asarray(data), {"units": unit}) for name, (axes, data, unit) in arrays.items()}
    dataset = xr.Dataset(variables, attrs=attributes)
    if coupling is not None:  # so that one cell of the displacement can be read without the others
        dataset["coupling"].encoding["piece_shape"] = (1, *parts.shape[1:-1], 1)
    write_dataset(dataset, path)


def read_material(path: Path) -> Material:
    """The elements g and the local fields, which are most of a large file, are read when they are first used."""
    dataset = read_dataset(path, "material", VERSION, without=("coupling", "local_field_vertex"))
    data, attributes = {name: array.values for name, array in dataset.items()}, dataset.attrs
    for name, values in data.items():
        if not np.isfinite(values).all():
            raise InputError(f"{path}: {name}: holds NaN or infinity")

    def joined(name: str) -> np.ndarray:
        """Without a copy, since the vertex of a large crystal takes 100 MB."""
        parts = np.ascontiguousarray(data[name])
        return parts.view(np.result_type(parts, np.complex64))[..., 0]

    try:
        crystal = Crystal(data["cell"], data["positions"], data["masses"], data["periodic"].astype(bool))
        phonons = coupling = correction = screening = None
        if data.keys() & {"second_order", "pair_atoms", "q_grid"}:
            polar = Polar(crystal, data["dielectric"], data["born_charges"], data.get("quadrupoles"))
            phonons = Phonons(polar, data["pair_atoms"], data["pair_cells"], data["second_order"])
        if "q_grid" in data or holds(path, "coupling"):
            coupling = StoredCoupling.of(Grid.of(data["q_grid"]), StoredArray(path, "coupling"))
        if data.keys() & {"quasiparticle_hamiltonian", "quasiparticle_grid"}:
            correction = Quasiparticles(Grid.of(data["quasiparticle_grid"]), joined("quasiparticle_hamiltonian"))
        if data.keys() & {"screening", "screening_vectors"}:
            screening = Screening(data["screening_limit"], data["screening_vectors"], data["screening"])
        third = [data[name] for name in ("triplet_atoms", "triplet_cells", "third_order") if "third_order" in data]
        return Material(
            symbols=attributes["symbols"].split(),
            electrons=Electrons(
                crystal,
                Grid.of(data["k_grid"]),
                data["centres"],
                joined("hamiltonian"),
                joined("position"),
                int(attributes["valence_bands"]),
                int(attributes["spin_degeneracy"]),
                joined("spin_orbit") if "spin_orbit" in data else None,
            ),
            vertex=Vertex(data["vertex_exponents"], joined("vertex")),
            local_fields=StoredLocalFields.in_file(
                data["local_field_vectors"], StoredArray(path, "local_field_vertex")
            ),
            phonons=phonons,
            coupling=coupling,
            third_order=ThirdOrder(*third) if third else None,
            scissor=float(attributes["scissor_eV"]),
            thickness=float(attributes["thickness_angstrom"]),
            valence_electrons=float(attributes["valence_electrons"]),
            checks=json.loads(attributes["checks"]),
            quasiparticles=correction,
            screening=screening,
            dielectric=data["dielectric"] if phonons is None else None,
            sources=json.loads(attributes.get("sources", "{}")),
            warnings=warnings_of(attributes),
        )
    except KeyError as error:
        raise InputError(f"{path}: {error.args[0]}: is missing") from None


def read_verified(path: Path) -> Material:
    """Also passes once over those two, so that damage anywhere in the file is reported now."""
    material = read_material(path)
    local_fields = StoredArray(path, "local_field_vertex").rows()
    for _ in itertools.chain(local_fields, material.coupling.blocks() if material.coupling else ()):
        pass
    return material
