"""Redraw the manual's screenshots from the bundled examples. It needs chromium on the path.

python docs/pictures/draw.py
"""

import contextlib
import io
import sys
import tempfile
import warnings
from pathlib import Path

from PIL import Image

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_app.walk.suggested_walk import suggested_walk

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parents[1] / "tests/support"))
from browser import chromium_page, widget_page  # noqa: E402

CLINIC, OUTLETS = cb.example_file("clinic.dxf"), cb.example_file("clinic_outlets.csv")
MATERIALS = {"XRAY-SHIELD": "concrete"}


def keep(name, png):
    """At most 1,000 pixels wide and in 256 colours, to keep the repository small."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.thumbnail((1000, 1000))
    picture.quantize(method=Image.Quantize.FASTOCTREE).save(HERE / f"{name}.png", optimize=True)


def on_clinic(command, options):
    flags = [f"--materials={layer}={material}" for layer, material in MATERIALS.items()]
    if main([command, str(CLINIC), *flags, *map(str, options)]):
        sys.exit(f"covbsm {command} failed.")


def simulate_faulty_walk():
    """Write walk.csv, with one of the planned beacons dead and another 8 m from its place."""
    plan, beacons = cb.read_plan(CLINIC, materials=MATERIALS), cb.read_sites("site/beacons.csv")
    path = suggested_walk(plan, beacons[["x", "y"]].to_numpy())[["x", "y"]]
    mounted = beacons.drop(beacons["x"].idxmax())
    mounted.loc[mounted["x"].idxmin(), "x"] += 8
    world = cb.MismatchedWorld(cb.MultiWall(plan))
    survey = cb.simulate_drive(world, mounted, path, speed_m_per_s=0.9, rate_hz=2)
    survey.readings.to_csv("walk.csv", index=False)


def pages():
    on_clinic("plan", ["--sites", OUTLETS, "--max-error", 4, "--out", "site"])
    simulate_faulty_walk()
    on_clinic("evaluate", ["--beacons=site/beacons.csv", "--survey=walk.csv", "--out=site"])
    sizes = {"report": (820, 800), "walk": (360, 600), "evaluation": (820, 765)}
    with chromium_page() as page:
        for name, (width, height) in sizes.items():
            page.set_viewport_size({"width": width, "height": height})
            page.goto(Path(f"site/{name}.html").resolve().as_uri())
            if name == "walk":
                page.get_by_role("button", name="Show the plan").click()
            keep(name, page.screenshot())


def inspection():
    on_clinic("inspect", ["--out", "inspection.png"])
    keep("inspection", Path("inspection.png").read_bytes())


def editor():
    plan = cb.read_plan(cb.example_file("example_picture.png"), metres_per_pixel=0.025)
    with widget_page(cb.edit_plan(plan)) as page:
        page.set_viewport_size({"width": 900, "height": 900})
        keep("editor", page.locator(".covbsm").screenshot())


if __name__ == "__main__":
    # The clinic's list of outlets has faults on purpose.
    warnings.simplefilter("ignore", cb.InputWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        pages()
        inspection()
        editor()
