"""A PDF or an SVG is only read: within limits, and without fetching or running anything."""

import base64
import gzip
import http.server
import os
import struct
import subprocess
import sys
import threading
import zlib
from pathlib import Path

import pytest
from sheets import PDF_HALL, SVG_HALL, WIDTH_M, is_drawn, locked_pdf, pdf, png, scan, stream, svg

import covbsm_utils as cb

WALLS = f'<g id="walls">{SVG_HALL}</g>'
# The library is imported once. Each file on the input is then planned in a process of its own.
CAPPED = """
import os, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1500 * 10**6,) * 2)
import covbsm_app.results, covbsm_io.plans
from covbsm_app.cli import main
for file in map(str.strip, sys.stdin):
    if os.fork() == 0:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(os.open(file + ".stderr", os.O_WRONLY | os.O_CREAT), 2)
        sys.exit(main(["plan", file, "--width", "28", "--out", file + ".out"]))
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def long_file(folder, name, megabytes):
    with (folder / name).open("wb") as file:
        file.write(b"%PDF-1.7" if name.endswith("pdf") else b"<svg>")
        file.truncate(megabytes * 10**6)
    return folder / name


def packed_svg(folder):
    (folder / "plan.svgz").write_bytes(gzip.compress(b"<svg>" + b" " * 60_000_000, 1))
    return folder / "plan.svgz"


def svg_of_copies(folder):
    groups = "".join(f'<g id="n{n + 1}">' + f'<use href="#n{n}"/>' * 10 + "</g>" for n in range(9))
    return svg(folder, f'<defs><g id="n0">{SVG_HALL}</g>{groups}</defs><use href="#n9"/>')


def styled_svg(folder, selector):
    return svg(folder, f"<style>{selector} {{fill: red}}</style>{WALLS}" + "<g/>" * 99)


def svg_of_entities(folder):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    return svg(folder, "<text>&e9;</text>", before=f'<!DOCTYPE svg [<!ENTITY e0 "a">{entities}]>')


def svg_of_a_huge_picture(folder):
    content = png(scan())
    header = b"IHDR" + struct.pack(">II", 40_000, 40_000) + content[24:29]
    content = content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    return svg(
        folder, f'<image href="data:image/png;base64,{base64.b64encode(content).decode()}"/>'
    )


def pdf_of_a_huge_picture(folder):
    entries = "/Subtype/Image/Width 40000/Height 40000/ColorSpace/DeviceGray/BitsPerComponent 8"
    content = "1400 0 0 1000 0 0 cm /I Do"
    return pdf(folder, content, resources="/XObject<</I 5 0 R>>", more=[stream(b"\0", entries)])


def pdf_of_copies(folder):
    form = "/Subtype/Form/BBox[0 0 1400 1000]/Resources<</XObject<</N {} 0 R>>>>"
    more = [stream("/N Do " * 10, form.format(n + 6)) for n in range(9)]
    more.append(stream(PDF_HALL, "/Subtype/Form/BBox[0 0 1400 1000]"))
    return pdf(folder, "/N Do", resources="/XObject<</N 5 0 R>>", more=more)


TOO_LARGE = {
    "long PDF": (lambda folder: long_file(folder, "plan.pdf", 101), "limit is 100 MB"),
    "packed PDF": (lambda folder: pdf(folder, stream(b" " * 110_000_000)), "more than 100 MB"),
    "locked PDF": (lambda folder: locked_pdf(folder, " " * 110_000_000, b""), "more than 100 MB"),
    "PDF objects": (lambda folder: pdf(folder, "0 0 m 9 9 l S " * 400_001), "400,000 objects"),
    "PDF points": (lambda folder: pdf(folder, f"0 0 m {'9 9 l 0 1 l ' * 9}S " * 110_000), "points"),
    "PDF copies": (pdf_of_copies, "1,000 MB of memory"),
    "PDF picture": (pdf_of_a_huge_picture, "150,000,000 pixels"),
    "PDF page": (lambda folder: pdf(folder, PDF_HALL, "/MediaBox[0 0 9999999 999]"), "200 m"),
    "long SVG": (lambda folder: long_file(folder, "plan.svg", 51), "limit is 50 MB"),
    "packed SVG": (packed_svg, "more than 50 MB"),
    "SVG elements": (lambda folder: svg(folder, "<g/>" * 400_001), "400,000 elements"),
    "SVG depth": (lambda folder: svg(folder, "<g>" * 5000 + "</g>" * 5000), "100 levels"),
    "SVG points": (lambda folder: svg(folder, f'<path d="M0 0{"h1" * 20}"/>' * 100_000), "points"),
    "SVG copies": (svg_of_copies, "400,000 copies"),
    "SVG sheet": (lambda folder: styled_svg(folder, "a," * 20_000_000), "20,000,000 steps"),
    "SVG selector": (lambda folder: styled_svg(folder, "a" + " ~ g" * 9), "20,000,000 steps"),
    "SVG selector size": (
        lambda folder: styled_svg(folder, ":nth-child(1 of " * 30 + "g" + ")" * 30),
        "20,000,000 steps",
    ),
    "SVG style depth": (lambda folder: styled_svg(folder, "g " * 5000), "nested too deeply"),
    "SVG entities": (svg_of_entities, "entity 'e1'"),
    "SVG picture": (svg_of_a_huge_picture, "80,000,000 pixels"),
}


@pytest.fixture(scope="module")
def plan_under_a_cap():
    """A function from a file to the command's exit status and what it wrote to stderr."""
    # Every thread reserves memory, so the cap would depend on the number of cores.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CAPPED], env=environment, **pipes) as parent:

        def plan(file):
            print(file, file=parent.stdin, flush=True)
            return int(parent.stdout.readline()), Path(f"{file}.stderr").read_text()

        yield plan


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap on memory.")
@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_file_past_a_limit_is_refused_under_a_cap_on_memory(tmp_path, kind, plan_under_a_cap):
    make, limit = TOO_LARGE[kind]
    status, stderr = plan_under_a_cap(make(tmp_path))
    assert (status, stderr.count("\n")) == (2, 1), stderr
    assert limit in stderr


@pytest.fixture(params=["server", "absolute", "relative"])
def elsewhere(request, tmp_path):
    """The start of a link to files that would change the plan. No request may reach the server."""
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    screen = '<g id="walls"><path d="M700 300V800" stroke="black"/></g>'
    svg(tmp_path, screen).rename(tmp_path / "other.svg")
    (tmp_path / "part.xml").write_text(screen)
    (tmp_path / "other.dtd").write_text(f"<!ENTITY part '{screen}'>")
    (tmp_path / "other.css").write_text("path {display: none}")
    scan().save(tmp_path / "other.png")
    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        starts = {"server": f"http://127.0.0.1:{server.server_port}/", "relative": ""}
        yield starts.get(request.param, f"{tmp_path.as_uri()}/")
        server.shutdown()
        thread.join()
    assert requests == []


@pytest.mark.slow
def test_links_and_scripts_in_an_svg_are_not_followed(tmp_path, elsewhere, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = f"document.getElementById('walls').remove(); fetch('{elsewhere}ran')"
    body = (
        f'{WALLS}<style>@import url("{elsewhere}other.css");</style><script>{script}</script>'
        f'<script href="{elsewhere}other.js"/><use href="{elsewhere}other.svg#walls"/>'
        f'<image width="1400" height="1000" xlink:href="{elsewhere}other.png"/>'
        f'<rect width="9" height="9" fill="url({elsewhere}other.svg#p)" onload="{script}"/>'
        f'<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" href="{elsewhere}part.xml"/>'
        f'<foreignObject><iframe src="{elsewhere}other.svg"/></foreignObject>'
        '<set href="#walls" attributeName="display" to="none"/><g id="walls2">&part;</g>'
    )
    file = svg(tmp_path, body, before=f'<!DOCTYPE svg SYSTEM "{elsewhere}other.dtd">')
    with pytest.warns(cb.InputWarning) as caught:
        assert is_drawn(cb.read_plan(file, width_m=WIDTH_M))
    said = " ".join(str(own.message) for own in caught)
    assert all(part in said for part in ("style sheet", "parts of other files", "picture outside"))
    assert "<script" not in cb.inspect_plan(file, width_m=WIDTH_M)._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize(
    "entity", ['part SYSTEM "{}part.xml">', '% all SYSTEM "{}other.dtd">%all;']
)
def test_an_entity_from_another_file_is_refused(tmp_path, elsewhere, entity):
    before = f"<!DOCTYPE svg [<!ENTITY {entity.format(elsewhere)}]>"
    with pytest.raises(cb.InputError, match="refers to other content"):
        cb.read_plan(svg(tmp_path, f"{WALLS}&part;", before=before), width_m=WIDTH_M)
