"""What the live view and the editor share: the widget, its coordinates and its backdrop."""

import base64
import io
import itertools
from abc import ABC, abstractmethod
from importlib.resources import files
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from PIL import Image
from shapely.geometry.base import BaseGeometry

from covbsm_app.report.map_sheets import svg_path
from covbsm_utils.building.backdrop import Pixels
from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.errors import InputError, import_extra
from covbsm_utils.geometry import Floats
from covbsm_utils.plots.figures import png_bytes

_SVG_SIZE = 1000
_MAX_ROOM_NAMES = 500


class Canvas:
    """The browser's coordinates: y down, and 1000 across, whatever the plan's size and origin."""

    def __init__(self, shown: BaseGeometry) -> None:
        self._hull = shapely.get_coordinates(shown.convex_hull)
        left, bottom, right, top = shown.bounds
        self.top_left = np.array([left, top])
        self.per_metre = float(_SVG_SIZE / max(right - left, top - bottom))
        self._scale = np.array([self.per_metre, -self.per_metre])

    def to_svg(self, xy: ArrayLike) -> list[Any]:
        """Convert positions in metres to the browser's coordinates."""
        return ((np.asarray(xy, float) - self.top_left) * self._scale).round(3).tolist()

    def to_metres(self, xy: ArrayLike) -> Floats:
        """The reverse of `to_svg`."""
        return np.asarray(xy, float) / self._scale + self.top_left

    def path(self, lines: BaseGeometry | NDArray[np.object_]) -> str:
        """Shapely lines as the ``d`` of an SVG path."""
        return svg_path(lines, self.top_left, self._scale)

    def scene(self, plan: FloorPlan, backdrop: tuple[Pixels, Floats] | None) -> dict[str, Any]:
        """What canvas.js draws by itself: the original drawing, and the names of the rooms."""
        rooms = plan.room_labels[plan.room_labels["name"] != ""][:_MAX_ROOM_NAMES]
        places = shapely.get_coordinates(shapely.point_on_surface(rooms["geometry"].to_numpy()))
        return {
            "hull": self.to_svg(self._hull),
            "backdrop": backdrop and self._picture(*backdrop),
            "rooms": [
                [name, at] for name, at in zip(rooms["name"], self.to_svg(places), strict=True)
            ],
        }

    def _picture(self, pixels: Pixels, matrix: Floats) -> dict[str, Any]:
        """The attributes of an SVG image, which may be rotated."""
        steps = matrix[:, :2].T * self._scale
        # The matrix places a pixel's centre, and SVG places its corner.
        corner = self.to_svg(matrix @ [-0.5, -0.5, 1])
        return {
            "href": png_url(Image.fromarray(pixels)),
            "width": pixels.shape[1],
            "height": pixels.shape[0],
            "transform": f"matrix({' '.join(map(str, [*steps.ravel().tolist(), *corner]))})",
        }


def png_url(image: Image.Image, **options: Any) -> str:
    """An image as an address that holds it, so that the browser has nothing to fetch."""
    png = io.BytesIO()
    image.save(png, "PNG", compress_level=3, **options)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


class CanvasView(ABC):
    """A widget whose browser half only draws: each edit goes to the kernel, which replies.

    The `scene` is what seldom changes, and the `state` is sent again with every reply.
    """

    def __init__(self, scripts: list[str], scene: dict[str, Any]) -> None:
        self._replies = itertools.count()
        self._widget = _widget_class(scripts)(scene=scene)
        self._widget.on_msg(self._receive)
        self._reply()

    @abstractmethod
    def _apply(self, edit: dict[str, Any]) -> None:
        """Make one edit that came from the browser, or raise `InputError`."""

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """What the browser draws on the scene."""

    @abstractmethod
    def _still_picture(self) -> Figure:
        """What is shown where no kernel runs."""

    def _receive(self, _widget: object, edit: dict[str, Any], _buffers: object = None) -> None:
        """Apply one edit from the browser. Always reply, because the browser waits for it."""
        refusal = ""
        try:
            self._apply(edit)
        except InputError as error:
            refusal = str(error)
        except Exception as error:
            # The traceback goes only to JupyterLab's log, where nobody looks.
            refusal = f"That failed ({type(error).__name__}: {error})."
            raise
        finally:
            self._reply(refusal)

    def _reply(self, refusal: str = "") -> None:
        self._widget.state = self._state() | {"reply": next(self._replies), "refusal": refusal}

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        """The widget, and a still picture for wherever no kernel runs."""
        view = {"version_major": 2, "version_minor": 0, "model_id": self._widget.model_id}
        return {
            "application/vnd.jupyter.widget-view+json": view,
            "image/png": base64.b64encode(png_bytes(self._still_picture())).decode(),
        }


def _widget_class(scripts: list[str]) -> Any:
    """Make the widget class on demand, because anywidget is an optional dependency."""
    anywidget, traitlets = (
        import_extra("anywidget", "notebooks"),
        import_extra("traitlets", "notebooks"),
    )

    def joined(*names: str) -> str:
        return "\n".join(files(__package__).joinpath(name).read_text("utf-8") for name in names)

    members = {name: traitlets.Dict().tag(sync=True) for name in ("scene", "state")}
    # anywidget loads a single module, which cannot import its neighbours.
    members |= {"_esm": joined("canvas.js", *scripts), "_css": joined("canvas.css")}
    return type("CanvasWidget", (anywidget.AnyWidget,), members)
