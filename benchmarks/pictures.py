"""How well walls are found in pictures: real ones with traced walls, and rendered ones.

COVBSM_DATA=FOLDER python benchmarks/pictures.py
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from measure import real_data, table

import covbsm_utils as cb
from covbsm_app.guesses import guessed_walls

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from rendering import HELD_BACK_STYLES, STYLES, render, scores

# Metres a pixel, and the planner's step.
TRACED = {"office": (0.00846, {}), "hotel": (0.05568, {}), "clinic": (0.02692, {"step": 1.5})}


def compared(name, file, pixel_m, true, **options):
    start = time.process_time()
    plan = cb.read_plan(file, metres_per_pixel=pixel_m)
    seconds = time.process_time() - start
    found, right, area = scores(plan, true)
    ours, theirs = (len(cb.deploy(cb.MultiWall(own), **options).beacons) for own in (plan, true))
    return {
        "picture": name,
        "found": f"{found:.0%}",
        "right": f"{right:.0%}",
        "area": f"{area:.0%}",
        "beacons": ours,
        "on the true walls": theirs,
        "asks for the editor": "yes" if "edit_plan" in str(plan.source.doubts) else "no",
        "CPU (s)": f"{seconds:.1f}",
    }


def rendered(plan, styles, **options):
    with tempfile.TemporaryDirectory() as folder:
        for name, style in styles.items():
            image, true = render(plan, style)
            image.save(file := Path(folder) / "plan.png", compress_level=1)
            yield compared(name, file, style.pixel_m, true, **options)


def traced(folder):
    for name, (pixel_m, options) in TRACED.items():
        true = cb.FloorPlan(pd.read_csv(folder / f"{name}_walls.csv").assign(material="brick"))
        yield compared(name, folder / f"{name}.png", pixel_m, true, **options)


def beacons(plan):
    return len(cb.deploy(cb.MultiWall(plan)).beacons)


def guessed(file, **options):
    """The range that is given for guessed walls, beside full searches with those materials."""
    deployment = cb.deploy(cb.MultiWall(cb.read_plan(file, **options)))
    start, guess = time.process_time(), guessed_walls(deployment)
    row = {"plan": file.name, "as guessed": len(deployment.beacons)}
    row |= {
        "low": guess.fewest,
        "high": guess.most,
        "CPU (s)": f"{time.process_time() - start:.1f}",
    }
    for name in ("plasterboard", "concrete"):
        row[name] = beacons(cb.read_plan(file, materials=name, **options))
    return row


def rescaled(file, true_m):
    for guess_m in (20, 25, 30):
        editor = cb.edit_plan(file, width_m=guess_m)
        editor.set_scale((0, 0), (guess_m, 0), true_m)
        yield {"first width (m)": guess_m, "beacons at the true scale": beacons(editor.plan)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.InputWarning)
    # The first picture pays for imports and compiling.
    cb.read_plan(cb.example_file("example_picture.png"), metres_per_pixel=0.025)
    ranges = [
        guessed(cb.example_file("example_picture.png"), metres_per_pixel=0.025),
        guessed(cb.example_file("workshop.yaml")),
    ]
    if folder := real_data():
        table(list(traced(folder / "plans/traced")))
        table(list(rescaled(hotel := folder / "plans/traced/hotel.png", 38.586)))
        ranges.append(guessed(hotel, width_m=38.586))
    table(ranges)
    clinic = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "concrete"})
    for title, plan, styles in (
        ("The example clinic", clinic, STYLES),
        ("The example clinic, in styles that were held back", clinic, HELD_BACK_STYLES),
        ("The example office, in styles that were held back", cb.example_plan(), HELD_BACK_STYLES),
    ):
        print(f"{title}:\n")
        table(list(rendered(plan, styles, step=1.5)))
