"""The options for reading a plan, on the command line and in the notebooks."""

import inspect
from pathlib import Path

import nbformat
import pytest
from PIL import Image, ImageDraw

import covbsm_utils as cb
from covbsm_app.cli.reading import parse_materials

pytestmark = pytest.mark.usefixtures("few_scans")
NOTEBOOKS = Path(__file__).parents[3] / "notebooks"


@pytest.mark.parametrize(
    "text",
    ["{'A-WALL': 'concrete'}", '{"A-WALL":"concrete"}', "{A-WALL: concrete}", "A-WALL=concrete;"],
)
def test_materials_as_people_write_them(text):
    assert parse_materials(text.split(";")) == {"A-WALL": "concrete"}


@pytest.mark.parametrize("text", ["{'A-WALL': 'concrete'", "{'A-WALL'}", "{a: [b]}", "a;b"])
def test_other_materials_are_refused_with_the_forms(text):
    with pytest.raises(cb.InputError, match="LAYER=MATERIAL"):
        parse_materials(text.split(";"))


def run_cells(name, starts, **parameters):
    """The names that some of a notebook's cells leave behind."""
    names = {}
    for cell in nbformat.read(NOTEBOOKS / name, 4).cells:
        if "parameters" in cell.metadata.get("tags", ()):
            exec(cell.source, names)
            assert parameters.keys() <= names.keys()
            names |= parameters
        elif cell.cell_type == "code" and any(start in cell.source for start in starts):
            exec(cell.source, names)
    return names


@pytest.mark.slow
def test_the_quickstart_takes_every_option_that_a_message_may_suggest():
    materials = "{'XRAY-SHIELD': 'metal', 'NO-MOUNT': None}"
    file = cb.example_file("clinic.dxf")
    names = run_cells("00_quickstart.ipynb", ["read_plan("], plan_file=file, materials=materials)
    assert "metal" in names["plan"].materials
    assert set(names["reading"]) == set(inspect.signature(cb.read_plan).parameters) - {"path"}


@pytest.mark.slow
def test_notebook_06_erases_nothing_from_ones_own_picture(tmp_path):
    image = Image.new("L", (640, 480), 255)
    ImageDraw.Draw(image).rectangle((60, 60, 512, 400), outline=0, width=4)  # through its point
    image.save(file := tmp_path / "mine.png")
    starts = ["import covbsm_utils", "picture = ", "editor = "]
    names = run_cells("06_your_building.ipynb", starts, picture_file=file, metres_per_pixel=0.05)
    assert len(names["editor"].plan.walls) == 4
