"""What the figures share: colour scales, notes, and maps of scattered points."""

import textwrap

import numpy as np
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure
from scipy.spatial import KDTree

ELECTRONS, HOLES, LATTICE, HOT = "#c0392b", "#2c6fbb", "#2a8c55", "#e08a00"
BEAMS = {"electrons": "Electron", "xrays": "X-ray"}
PIXELS = 360  # along each side of a map


def largest(values: np.ndarray, quantile: float = 1) -> float:
    """The top of a colour scale. Without a signal it is 1, so that rounding noise stays invisible."""
    sizes = np.abs(values[np.isfinite(values)])
    top = float(np.quantile(sizes, quantile) or sizes.max()) if sizes.size else 0
    return top if top > 1e-12 else 1


def centred(values: np.ndarray, quantile: float = 1) -> Normalize:
    return Normalize(-largest(values, quantile), largest(values, quantile))


def centred_logarithmic(values: np.ndarray) -> Normalize:
    top = largest(values)
    return SymLogNorm(10 ** np.floor(np.log10(top) - 1.5), linscale=0.8, vmin=-top, vmax=top)


def annotate(figure: Figure, note: str) -> None:
    """State a figure's approximations under it."""
    if note:
        figure.supxlabel(textwrap.fill(note, int(16 * figure.get_figwidth())), fontsize=8, color="0.35")


def nearest_of(points: np.ndarray, radius: float, within: float = np.inf) -> np.ndarray:
    """For each pixel [row, column] of a square about the origin, the nearest of `points`; −1 beyond `within`."""
    centres = radius * (2 * (np.arange(PIXELS) + 0.5) / PIXELS - 1)
    pixels = np.stack(np.meshgrid(centres, centres), axis=-1)
    return np.where(np.linalg.norm(pixels, axis=-1) <= within, KDTree(points).query(pixels)[1], -1)


def axis_label(symbol: str, direction: np.ndarray) -> str:
    """Such as "k_x (1/Å)", or "k along (1, −1, 0) (1/Å)" off the Cartesian axes."""
    if direction.max() > 1 - 1e-6:
        return f"${symbol}_{'xyz'[direction.argmax()]}$ (1/Å)"
    parts = ", ".join(f"{value:g}" for value in (direction / np.abs(direction).max()).round(2) + 0)
    return f"${symbol}$ (1/Å) along Cartesian ({parts})"
