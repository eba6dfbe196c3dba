"""The electron-phonon elements in a material file: their rounding, and reading them late."""

import copy
import shutil
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import sparse

from aiida_ultrafast import InputError, read_material, run
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material import storage
from aiida_ultrafast.material.coupling import Coupling
from aiida_ultrafast.material.interpolation import coupling_rows as on_grid
from aiida_ultrafast.material.packed_matrix import PackedMatrix
from aiida_ultrafast.material.pointwise import coupling as pointwise
from aiida_ultrafast.material.pointwise.crystal import PointwiseMaterial
from aiida_ultrafast.material.stored_coupling import LARGEST_ROUNDING_ERROR
from aiida_ultrafast.tables.pointwise import Scatterings
from tests.conftest import mismatch


@pytest.fixture
def copied(tmp_path):
    return shutil.copy(storage.BUNDLED / "hbn.nc", tmp_path / "hbn.nc")


def test_elements_are_read_when_used_even_if_the_file_has_gone(copied):
    parts = xr.load_dataset(copied).coupling.values
    coupling = read_material(copied).coupling
    copied.unlink()
    assert np.array_equal(next(coupling.blocks()).real, parts[0, ..., 0]) and "values" not in vars(coupling)
    for values in (coupling.values, copy.deepcopy(coupling).values):
        assert np.array_equal(values, parts[..., 0] + 1j * parts[..., 1])


def test_a_summary_and_a_pass_over_the_blocks_need_less_memory_than_the_elements():
    tracemalloc.start()
    material = read_material("si")
    size = sum(block.nbytes for block in material.coupling.blocks())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert material.summary()["has_coupling"] and "values" not in vars(material.coupling)
    assert held < 0.5 * size


def test_many_elements_are_rounded_to_the_error_that_the_file_states(hbn, tmp_path, monkeypatch):
    monkeypatch.setattr("aiida_ultrafast.material.stored_coupling._SMALL", 1000)
    grid, shape = Grid((5, 5, 1)), (25, *hbn.coupling.values.shape[1:])
    rng = np.random.default_rng(0)
    values = (rng.normal(size=shape) * 10 ** rng.uniform(-5, -0.5, shape)).astype(np.complex64)
    storage.write_material(replace(hbn, coupling=Coupling(grid, values)), tmp_path / "rounded.nc")
    stored = read_material(tmp_path / "rounded.nc")
    error = np.linalg.norm(stored.coupling.values - values) / np.linalg.norm(values)
    assert error == pytest.approx(stored.checks["coupling_storage_error"], rel=0.01)
    assert LARGEST_ROUNDING_ERROR / 3 < error <= LARGEST_ROUNDING_ERROR
    assert np.abs(stored.coupling.values.sum(axis=0) - values.sum(axis=0)).max() < 2**-14  # those at q = 0
    assert 0 < stored.checks["coupling_error_at_gamma_eV_per_angstrom"] < 2**-14
    storage.write_material(stored, tmp_path / "rounded.nc")  # over the file that it reads from
    again = read_material(tmp_path / "rounded.nc")
    assert np.array_equal(again.coupling.values, stored.coupling.values) and again.checks == stored.checks


def test_damaged_elements_name_their_file(copied):
    with h5py.File(copied) as file:
        piece = file["coupling"].id.get_chunk_info(0)
    with copied.open("r+b") as file:
        file.seek(piece.byte_offset + piece.size // 2)
        file.write(bytes(64))
    with pytest.raises(InputError, match=r"hbn.nc: coupling: is damaged"):
        storage.read_verified(copied)


def test_the_pieces_in_which_the_elements_are_held_change_no_rate(monkeypatch):
    plasma = {"material": "hbn", "plasma": {"carriers_per_cell": 0.01, "temperature_K": 2000}, "time": {"end_fs": 0}}
    plasma |= {"collisions": ["carrier_phonon"], "grid": [6, 6, 1], "smearing_meV": {"carrier_phonon": 100}}
    crystal, random = PointwiseMaterial(read_material("hbn"), (1, 1)), np.random.default_rng(0)
    points, waves, bands = random.random((9, 3)) * [1, 1, 0], random.random((9, 3)) * [1, 1, 0], np.full(9, 3)
    final = crystal.states(points + waves @ np.linalg.inv(crystal.crystal.reciprocal))
    scatterings = Scatterings(crystal.states(points), bands, np.arange(9), waves, final, bands)

    def both():
        at_points = PointwiseMaterial(read_material("hbn"), (1, 1)).deformation_potentials(scatterings)
        return at_points, run(plasma).rate_carrier_phonon

    whole = both()
    for module in (on_grid, pointwise):
        monkeypatch.setattr(module, "ENTRIES_IN_A_PIECE", 20_000)
    for found, expected in zip(both(), whole, strict=True):
        assert mismatch(found, expected) < 1e-4


@pytest.mark.parametrize(("columns", "levels", "bytes_each"), [(200, 3, 2), (3000, 3, 3), (100_000, 10**6, 8)])
def test_a_packed_matrix_gives_the_product_of_the_plain_one_in_fewer_bytes(columns, levels, bytes_each):
    random = np.random.default_rng(0)
    plain = sparse.random_array((600, columns), density=150 / columns, format="csr", random_state=random)
    plain.data = (random.integers(1, levels + 1, (plain.nnz, 2)) @ [1, 1j] / levels).astype(np.complex64)
    vector = (random.normal(size=(columns, 2)) @ [1, 1j]).astype(np.complex64)
    packed, found = PackedMatrix.of(plain), np.ones(600, np.complex64)
    packed.add_product(vector, to=found)
    assert mismatch(found, 1 + plain @ vector) < 1e-5
    assert packed.columns.nbytes + packed.choices.nbytes == bytes_each * plain.nnz


def test_rounding_leaves_the_forces_of_a_plasma(tmp_path, monkeypatch):
    """They are a small difference of elements. Plain rounding to 1 % changes them by a quarter."""
    monkeypatch.setattr("aiida_ultrafast.material.stored_coupling._SMALL", 1000)
    material, path = read_material("mos2"), tmp_path / "rounded.nc"
    storage.write_material(replace(material, coupling=Coupling(material.coupling.grid, material.coupling.values)), path)
    assert read_material(path).checks["coupling_storage_error"] > LARGEST_ROUNDING_ERROR / 2
    plasma = {"grid": [6, 6, 1], "plasma": {"carriers_per_cm2": 1e14, "temperature_K": 3000}, "time": {"end_fs": 0}}
    plasma |= {"collisions": [], "renormalization": ["coherent_motion"]}
    assert mismatch(run(plasma | {"material": path}).forces, run(plasma | {"material": "mos2"}).forces) < 1e-3
