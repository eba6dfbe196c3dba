"""The figures that the example scripts use."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from aiida_ultrafast.analysis.pictures.overview import overview
from aiida_ultrafast.analysis.pictures.panels import Surface

__all__ = ["overview", "zone_map"]


def zone_map(axes: Axes, dataset: xr.Dataset, values: np.ndarray, cmap: str = "viridis") -> AxesImage:
    """`values` [k] over the Brillouin zone."""
    surface = Surface(dataset)
    panel = surface.map("", "", surface.project(values[None]), Normalize(), cmap)
    image: AxesImage = panel.draw(axes, 0)
    panel.decorate(axes)
    return image
