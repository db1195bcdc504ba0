"""Making, labelling and saving figures."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.legend import Legend
from PIL import Image, ImageOps

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.files import PathLike, write_files
from covbsm_utils.plots.fonts import add_fallback_fonts
from covbsm_utils.text import RIGHT_TO_LEFT_NAME

# Okabe and Ito's palette, whose colours people with colour blindness can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "orange": "#E69F00",
    "green": "#009E73",
    "red": "#D55E00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "yellow": "#F0E442",
    "grey": "#777777",
}
DPI = 130


class PageFigure(Figure):
    """A figure that is saved with one drawing. matplotlib's own trimming of margins takes two."""

    def trimmed_picture(self) -> Image.Image | None:
        """The figure at `DPI`, with a narrow margin. None if something runs over its edge."""
        dpi, canvas = self.dpi, self.canvas
        self.set_dpi(DPI)
        try:
            pixels, size = FigureCanvasAgg(self).print_to_buffer()
        finally:
            self.set_canvas(canvas)
            self.set_dpi(dpi)
        words = np.frombuffer(pixels, np.uint32).reshape(size[::-1])
        x, y = (np.flatnonzero((words != words[0, 0]).any(axis=axis)) for axis in (0, 1))
        if len(x) == 0 or min(x[0], y[0], size[0] - 1 - x[-1], size[1] - 1 - y[-1]) < 2:
            return None
        picture = Image.frombytes("RGBA", size, pixels).crop((x[0], y[0], x[-1] + 1, y[-1] + 1))
        return ImageOps.expand(picture, DPI // 10, tuple(pixels[:4])).convert("RGB")

    def _repr_png_(self) -> bytes:
        """A notebook can show it without pyplot, so it never needs closing."""
        add_fallback_fonts(self)
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", bbox_inches="tight")
        return buffer.getvalue()


def has_fixed_margins(figure: FigureBase) -> bool:
    """Whether a figure's margins already have room for a colour bar and a legend."""
    return isinstance(figure, PageFigure) and figure.get_layout_engine() is None


def escape_math(text: object) -> str:
    """A user's text for a figure, where ``$...$`` is no mathematics.

    A name that runs from right to left is put between invisible marks, so that it does not turn
    the text around it too.
    """
    return RIGHT_TO_LEFT_NAME.sub("\u200e\\g<0>\u200e", str(text).replace("$", r"\$"))


def aspect_ratio(plan: FloorPlan) -> float:
    """The plan's height divided by its width, limited to what fits on a page."""
    left, bottom, right, top = plan.area.bounds
    return min(max((top - bottom) / (right - left), 0.12), 3.0)


def panels(
    plan: FloorPlan, rows: int = 1, columns: int = 1, width_in: float = 11.0
) -> tuple[Figure, list[Axes]]:
    """Make a pyplot figure with a grid of empty panels, each shaped to fit the plan.

    Args:
        plan: The `FloorPlan` that the panels will show.
        rows: The number of rows of panels.
        columns: The number of columns of panels.
        width_in: The width of the whole figure, in inches.

    Returns:
        The figure, and a list of its axes, row by row.

    Example:
        >>> import matplotlib.pyplot as plt
        >>> import covbsm_utils as cb
        >>> figure, axes = cb.plots.panels(cb.example_plan(), rows=1, columns=2)
        >>> len(axes)
        2
        >>> plt.close()
    """
    import matplotlib.pyplot as plt

    panel_in = min((width_in / columns - 0.9) * aspect_ratio(plan), 9)
    size = (width_in, rows * (panel_in + 0.7) + 0.9)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="compressed", squeeze=False)
    # Room between a title of the whole figure and those of its panels.
    figure.set_layout_engine("compressed", h_pad=0.1)
    for ax in axes[:-1].flat:
        ax.xaxis.label.set_visible(False)
    return figure, list(axes.flat)


def legend_below(figure: Figure) -> Legend:
    """Replace the legends of a figure's panels with a single legend under them.

    Args:
        figure: A figure with a constrained or compressed layout, such as one from `panels`.

    Returns:
        The new legend, which lists each label once.

    Example:
        >>> import matplotlib.pyplot as plt
        >>> import covbsm_utils as cb
        >>> ax = cb.plots.plot_cdf([1.2, 2.5, 3.1], label="phone")
        >>> [text.get_text() for text in cb.plots.legend_below(ax.figure).get_texts()]
        ['phone']
        >>> plt.close()
    """
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
        if panel_legend := ax.get_legend():
            panel_legend.remove()
    figure.legends.clear()
    column_in = 0.6 + 0.065 * max(map(len, entries), default=0)
    max_columns = max(int(figure.get_figwidth() / column_in), 1)
    rows = max(-(-len(entries) // max_columns), 1)
    place: dict[str, Any] = {"loc": "outside lower center"}
    if has_fixed_margins(figure):
        lowest = min(ax.get_position().y0 for ax in figure.axes)
        under_labels = lowest - 0.45 / figure.get_figheight()
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, under_labels)}
    return figure.legend(
        entries.values(),
        entries,
        **place,
        ncols=max(-(-len(entries) // rows), 1),
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
    )


def png_bytes(figure: Figure) -> bytes:
    """Draw a figure as a PNG image in memory. No display is needed.

    Args:
        figure: A matplotlib figure.

    Returns:
        The bytes of a PNG file, at 130 dots per inch.

    Example:
        >>> import matplotlib.pyplot as plt
        >>> import covbsm_utils as cb
        >>> figure = cb.plots.plot_cdf([1.2, 2.5, 3.1]).figure
        >>> cb.plots.png_bytes(figure)[1:4]
        b'PNG'
        >>> plt.close()
    """
    add_fallback_fonts(figure)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that every installed font lacks shows as boxes; the tables have it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if isinstance(figure, PageFigure) and (picture := figure.trimmed_picture()):
            picture.save(buffer, "png", dpi=(DPI, DPI), compress_level=4)
        else:
            metadata = {"Software": None}
            figure.savefig(buffer, format="png", dpi=DPI, bbox_inches="tight", metadata=metadata)
    return buffer.getvalue()


def save_figure(figure: Figure, folder: PathLike, name: str) -> None:
    """Save a figure as ``folder/name.png``, replacing any file of that name.

    Args:
        figure: A matplotlib figure.
        folder: The folder, which is created if needed. If it is "", nothing is saved.
        name: The file's name, without ".png".

    Example:
        >>> import matplotlib.pyplot as plt
        >>> import covbsm_utils as cb
        >>> figure = cb.plots.plot_cdf([1.2, 2.5, 3.1]).figure
        >>> cb.plots.save_figure(figure, "figures", "errors")  # writes figures/errors.png
        >>> plt.close()
    """
    if folder:
        write_files({Path(folder) / f"{name}.png": png_bytes(figure)})
