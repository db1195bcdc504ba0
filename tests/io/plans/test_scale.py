"""The three ways to give a scale, for a PDF, an SVG and a picture."""

import pytest
from sheets import PDF_HALL, SVG_HALL, is_drawn, layered_pdf, scan, svg

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_io.picture.scale import stated_ratios

PAPER = 'width="280mm" height="200mm" viewBox="0 0 1400 1000"'


def sheet(folder, text="", root=PAPER):
    return svg(folder, f'<g id="walls">{SVG_HALL}</g><text x="99" y="950">{text}</text>', root)


@pytest.fixture(params=["pdf", "svg", "png"])
def page(request, tmp_path):
    """A page of 280 × 200 mm at 1:100, and two corners of the hall in the page's unit."""
    if request.param == "svg":
        return sheet(tmp_path), "100,200,1100,200,20"
    if request.param == "png":
        scan().resize((1400, 1000)).save(tmp_path / "plan.png", dpi=(127, 127))
        return tmp_path / "plan.png", "100,200,1100,200,20"
    size = 0.2 * 72 / 25.4
    layers = {"Walls": f"{size} 0 0 {size} 0 0 cm {PDF_HALL}"}
    box = f"/MediaBox[0 0 {1400 * size} {1000 * size}]"
    return layered_pdf(tmp_path, layers, page=box), "20,40,220,40,20"


@pytest.mark.slow
def test_each_way_gives_the_same_walls(page):
    file, points = page
    x1, y1, x2, y2, metres = map(float, points.split(","))
    for options in ({"scale": "1:100"}, {"width_m": 28}, {"scale": ((x1, y1), (x2, y2), metres)}):
        assert is_drawn(cb.read_plan(file, **options), within=0.08)


@pytest.mark.slow
def test_each_way_from_the_command(page, tmp_path, capsys):
    file, points = page
    command = ["inspect", str(file), "--out", str(tmp_path / "seen.png")]
    main(command)
    assert "needs one scale" in capsys.readouterr().out
    assert (tmp_path / "seen.png").is_file()
    for flags in (["--scale", "1:100"], ["--width", "28"], ["--scale", points]):
        assert main(command + flags) == 0
        assert "20.0 × 10.0 m" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("scale", "length"),
    [(50, 10), ("1 : 200", 40), ("1/100", 20), ("1:62,5", 12.5), ('1/8" = 1\'-0"', 19.2)],
)
def test_spellings_of_a_ratio(tmp_path, scale, length):
    assert cb.read_plan(sheet(tmp_path), scale=scale).size[0] == pytest.approx(length)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs one scale.*--scale 1:100.*--width.*X1,Y1,X2,Y2,METRES"),
        ({"scale": "1:100", "width_m": 28}, "several were given"),
        ({"scale": "large"}, "not understood"),
        ({"scale": 0.01}, "not understood"),
        ({"scale": (1, 2, 3, 4)}, "not understood"),
        ({"scale": (1, 2, 1, 2, 5)}, "two points are the same"),
        ({"scale": (0, 0, 9, 0, -5)}, "distance in the scale"),
        ({"scale": (0, 0, 100, 0, 20_000)}, "that a distance is in metres"),
        ({"width_m": float("nan")}, "width in metres"),
    ],
)
def test_bad_scales(tmp_path, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_plan(sheet(tmp_path), **options)


@pytest.mark.slow
def test_a_scale_on_the_sheet_is_used_with_a_warning_and_the_users_wins(tmp_path):
    with pytest.warns(cb.InputWarning, match="1:100 was taken from the sheet's text"):
        assert is_drawn(cb.read_plan(sheet(tmp_path, "Scale 1:100")))
    assert is_drawn(cb.read_plan(sheet(tmp_path, "Scale 1:50"), scale="1:100"))


@pytest.mark.parametrize(
    ("text", "message"),
    [("Plan 1:100, site 1:500", "has 1:100 and 1:500"), ("1:50 @ A1", "another size of paper")],
)
def test_a_doubtful_scale_on_the_sheet_is_not_used(tmp_path, text, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_plan(sheet(tmp_path, text))


def test_a_ratio_is_doubted_where_the_file_has_no_size_on_paper(tmp_path):
    with pytest.warns(cb.InputWarning, match="no size on paper"):
        plan = cb.read_plan(sheet(tmp_path, root='viewBox="0 0 1400 1000"'), scale="1:96")
    assert plan.size[0] == pytest.approx(25.4)


def test_only_scales_are_taken_for_scales():
    assert stated_ratios(["Ramp 1:12", "Fall 1:100", "11:50", "Sheet 1/50", "1:100:2"]) == []
    assert stated_ratios(["M 1:20", "Échelle 1/200", "3/32″ = 1′-0″"]) == [20, 200, 128]
