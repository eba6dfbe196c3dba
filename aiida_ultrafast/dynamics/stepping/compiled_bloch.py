"""The Bloch equations of a block of eight k. `System.change` is the plain form.

Between two evaluations of the slower clocks, all that they give is a polynomial in time, and the field enters linearly.
What the collisions do to f is then a polynomial too, and so are the followers. Together they are the known part of ρ.
Only the rest is stepped, in the interaction picture of ε⁰.

Arrays end in [item, lane]. A Hermitian matrix is packed into bands² real items: the real part of (m, n) at (m, n) for
m ≤ n, and its imaginary part at (n, m). A complex number is a pair of lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.state import FOLLOWER_SOFTENING
from aiida_ultrafast.lanes import LANES, kernel, load, repeat, store

_ROUNDER = 1.5 * 2**52  # adding it leaves a double no digits after the point
_SERIES_TERMS = 8  # of the sine and of the cosine, which are then exact to rounding up to π/4


class Block(NamedTuple):
    origin: float  # fs
    spares_followers: bool
    energies: np.ndarray  # ε⁰ [band, lane]
    dipoles: np.ndarray  # [axis, item, lane]
    # Polynomials [power of the time since the origin, item, lane].
    self_energy: np.ndarray
    widths: np.ndarray
    known: np.ndarray
    known_slope: np.ndarray  # its derivative


class Scratch(NamedTuple):
    phases: np.ndarray  # [band, re/im, lane]
    widths: np.ndarray  # [band, lane]
    # Packed matrices.
    sigma: np.ndarray
    known: np.ndarray
    known_slope: np.ndarray
    total: np.ndarray
    # Whole ones [m, n, re/im, lane].
    h: np.ndarray
    rho: np.ndarray


@kernel
def scratch_for(bands: int) -> Scratch:
    packed, whole = np.zeros((4, bands**2, LANES)), np.zeros((2, bands, bands, 2, LANES))
    phases, widths = np.zeros((bands, 2, LANES)), np.zeros((bands, LANES))
    return Scratch(phases, widths, packed[0], packed[1], packed[2], packed[3], whole[0], whole[1])


@kernel
def _evaluate(polynomial: np.ndarray, delay: float, values: np.ndarray) -> None:
    size, factor = values.size, repeat(values, delay)
    for at in range(0, size, LANES):
        total = repeat(values, 0)
        for power in range(len(polynomial) - 1, -1, -1):
            total = total * factor + load(polynomial, power * size + at)
        store(values, at, total)


@kernel
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@kernel
def _times_conjugate(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@kernel
def _get(values: np.ndarray, index: int) -> Any:
    """One of the complex `values` [..., re/im, lane]."""
    return load(values, 2 * LANES * index), load(values, 2 * LANES * index + LANES)


@kernel
def _put(values: np.ndarray, index: int, value: Any) -> None:
    store(values, 2 * LANES * index, value[0])
    store(values, 2 * LANES * index + LANES, value[1])


@kernel
def _fill_phases(energies: np.ndarray, time: float, phases: np.ndarray) -> None:
    """exp(−iε⁰t/ħ) of each band, as the fourth power of that of a quarter of the angle."""
    rounder, one = repeat(phases, _ROUNDER), repeat(phases, 1)
    for band in range(len(phases)):
        turns = load(energies, band * LANES) * repeat(phases, time / (2 * math.pi * HBAR))
        angle = (((turns + rounder) - rounder) - turns) * repeat(phases, math.pi / 2)
        square, cosine, sine = angle * angle, one, one
        for n in range(2 * _SERIES_TERMS, 0, -2):
            cosine = one - cosine * square * repeat(phases, 1 / (n * (n - 1)))
            sine = one - sine * square * repeat(phases, 1 / (n * (n + 1)))
        half = _times((cosine, angle * sine), (cosine, angle * sine))
        _put(phases, band, _times(half, half))


@kernel
def _unpack(packed: np.ndarray, matrix: np.ndarray) -> None:
    """Into `matrix` [m, n, re/im, lane]."""
    bands, zero = len(matrix), repeat(packed, 0)
    for m in range(bands):
        _put(matrix, m * bands + m, (load(packed, (m * bands + m) * LANES), zero))
        for n in range(m + 1, bands):
            real, imaginary = load(packed, (m * bands + n) * LANES), load(packed, (n * bands + m) * LANES)
            _put(matrix, m * bands + n, (real, imaginary))
            _put(matrix, n * bands + m, (real, zero - imaginary))


@kernel
def _product(left: np.ndarray, right: np.ndarray, m: int, n: int) -> Any:
    """The element (m, n) of the product of two matrices."""
    bands = len(left)
    real = imaginary = repeat(left, 0)
    for j in range(bands):
        term = _times(_get(left, m * bands + j), _get(right, j * bands + n))
        real, imaginary = real + term[0], imaginary + term[1]
    return real, imaginary


@kernel
def _element(packed: np.ndarray, bands: int, m: int, n: int) -> Any:
    """One above the diagonal."""
    return load(packed, (m * bands + n) * LANES), load(packed, (n * bands + m) * LANES)


@kernel
def _set_element(packed: np.ndarray, bands: int, m: int, n: int, value: Any) -> None:
    store(packed, (m * bands + n) * LANES, value[0])
    store(packed, (n * bands + m) * LANES, value[1])


@kernel
def add_followers(block: Block, scratch: Scratch, time: float, sign: float, stepped: np.ndarray) -> None:
    """Add `sign` times the known coherences to `stepped`, in the interaction picture."""
    bands, phases, factor = len(block.energies), scratch.phases, repeat(stepped, sign)
    _fill_phases(block.energies, time, phases)
    _evaluate(block.known, time - block.origin, scratch.known)
    for m in range(bands):
        for n in range(m + 1, bands):
            turned = _times(_element(scratch.known, bands, m, n), _times_conjugate(_get(phases, n), _get(phases, m)))
            real, imaginary = _element(stepped, bands, m, n)
            _set_element(stepped, bands, m, n, (real + factor * turned[0], imaginary + factor * turned[1]))


@kernel
def bloch_equations(
    block: Block,
    scratch: Scratch,
    time: float,
    field: np.ndarray,
    stepped: np.ndarray,
    rest: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Set the `rates` of `stepped`. `rest` takes `stepped` itself, out of the interaction picture."""
    phases, widths, sigma, known, known_slope, total, h, rho = scratch
    energies, dipoles, delay, bands, size = block.energies, block.dipoles, time - block.origin, len(phases), total.size
    _evaluate(block.self_energy, delay, sigma)
    _evaluate(block.widths, delay, widths)
    _evaluate(block.known, delay, known)
    _evaluate(block.known_slope, delay, known_slope)
    x, y, z, per_hbar = repeat(h, field[0]), repeat(h, field[1]), repeat(h, field[2]), repeat(h, 1 / HBAR)
    for at in range(0, size, LANES):
        of_light = x * load(dipoles, at) + y * load(dipoles, size + at) + z * load(dipoles, 2 * size + at)
        store(total, at, load(sigma, at) + of_light)
    _unpack(total, h)

    _fill_phases(energies, time, phases)
    for m in range(bands):
        store(rest, (m * bands + m) * LANES, load(stepped, (m * bands + m) * LANES))
        for n in range(m + 1, bands):
            turning = _times_conjugate(_get(phases, m), _get(phases, n))
            _set_element(rest, bands, m, n, _times(_element(stepped, bands, m, n), turning))
    for at in range(0, size, LANES):
        store(total, at, load(known, at) + load(rest, at))
    _unpack(total, rho)

    for m in range(bands):
        own = (m * bands + m) * LANES
        store(rates, own, _product(h, rho, m, m)[1] * (per_hbar + per_hbar))
        for n in range(m + 1, bands):
            other, bare_gap = (n * bands + n) * LANES, load(energies, m * LANES) - load(energies, n * LANES)
            width, dephased = load(widths, m * LANES) + load(widths, n * LANES), _element(total, bands, m, n)
            if block.spares_followers:  # as `Layout.undo_dephasing_of_followers`
                gap = bare_gap + load(sigma, own) - load(sigma, other)
                softened = gap * gap + width * width * repeat(h, FOLLOWER_SOFTENING**2) + repeat(h, 1e-12)
                share, mixing = (load(total, own) - load(total, other)) * gap / softened, _element(sigma, bands, m, n)
                dephased = dephased[0] - share * mixing[0], dephased[1] - share * mixing[1]
            left, right = _product(h, rho, m, n), _product(rho, h, m, n)
            follower, slope = _element(known, bands, m, n), _element(known_slope, bands, m, n)
            real = (left[1] - right[1] + bare_gap * follower[1] - width * dephased[0]) * per_hbar - slope[0]
            imaginary = (right[0] - left[0] - bare_gap * follower[0] - width * dephased[1]) * per_hbar - slope[1]
            turning = _times_conjugate(_get(phases, n), _get(phases, m))
            _set_element(rates, bands, m, n, _times((real, imaginary), turning))
