"""From figures to the pictures of a page."""

import base64
import io
from dataclasses import dataclass, field

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from aiida_ultrafast.analysis.pictures.panels import Panel

DPI = 120


@dataclass(frozen=True)
class Picture:
    title: str
    frames: list[str]  # data URLs: one, or one for each stop of the slider
    note: str = ""
    # For each axes against time: its left, top, width and height in percent, and the run's times at its two ends.
    clocks: list[list[float]] = field(default_factory=list)


def _url(canvas: FigureCanvasAgg) -> str:
    content = io.BytesIO()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(content, "WEBP", quality=85, method=1)
    return "data:image/webp;base64," + base64.b64encode(content.getvalue()).decode()


def still(title: str, figure: Figure, zero_delay: float = 0) -> Picture:
    figure.set_dpi(DPI)
    canvas, clocks = FigureCanvasAgg(figure), []
    canvas.draw()
    for axes in figure.axes:
        if axes.get_gid() in ("time", "delay"):
            box, times = axes.get_position(), np.add(axes.get_xlim(), zero_delay * (axes.get_gid() == "delay"))
            clocks.append([*(100 * np.array([box.x0, 1 - box.y1, box.width, box.height])).tolist(), *times.tolist()])
    return Picture(title, [_url(canvas)], clocks=clocks)


def film(panel: Panel) -> Picture:
    """The axes and the colour scale are rendered once, and each frame is drawn over them."""
    figure = Figure(figsize=(4.6, 3.9), dpi=DPI, layout="compressed")
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    first = panel.draw(axes, 0)
    panel.decorate(axes)
    figure.colorbar(first, ax=axes, label=panel.label)
    first.set_visible(False)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for frame in range(len(panel.values)):
        canvas.restore_region(background)
        artist = panel.draw(axes, frame)
        for each in (artist, *axes.lines, *axes.spines.values()):
            axes.draw_artist(each)
        artist.remove()
        frames.append(_url(canvas))
    return Picture(panel.title, frames, panel.note)
