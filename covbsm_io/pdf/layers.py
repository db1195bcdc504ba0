"""The layer that each object of a PDF is on, and whether it is switched off.

PDFium shows the entries of a dictionary that content is marked with, but not which layers are
off, nor the layer of a whole form or picture. So pypdf writes these into a copy of the page.
"""

import contextlib
import ctypes
import io
from collections.abc import Iterator
from typing import Any

import pypdf
import pypdfium2.raw as raw
from pypdf.generic import (
    ByteStringObject,
    DictionaryObject,
    NameObject,
    NumberObject,
    StreamObject,
)

from covbsm_io.pdf.structure import dictionary, entry, listed


def with_layers_described(page: pypdf.PageObject, properties: DictionaryObject) -> bytes:
    """A PDF of this page alone, for `layers_of`. `properties` are its file's /OCProperties."""
    writer = pypdf.PdfWriter()
    # Annotations and articles would bring along the pages that they link to.
    page = writer.add_page(page, excluded_keys=["/Annots", "/B", "/AA", "/PieceInfo"])
    properties = properties.clone(writer)
    writer.root_object[NameObject("/OCProperties")] = properties
    states = _States(dictionary(properties, "/D"))
    owners: list[Any] = [page]
    seen = set()
    while owners:
        resources = dictionary(owners.pop(), "/Resources")
        marks, parts = dictionary(resources, "/Properties"), dictionary(resources, "/XObject")
        for key in marks:
            states.describe(dictionary(marks, key))
        if id(parts) in seen or not parts:
            continue
        seen.add(id(parts))
        for key in parts:
            owners.append(part := dictionary(parts, key))
            if layer := dictionary(part, "/OC"):
                states.describe(layer)
                parts[key] = writer._add_object(_form_that_marks(part))
    copy = io.BytesIO()
    writer.write(copy)
    return copy.getvalue()


def _form_that_marks(part: DictionaryObject) -> StreamObject:
    """A form that draws another form or a picture, marked with that one's layer."""

    def named(**entries: Any) -> DictionaryObject:
        return DictionaryObject({NameObject(f"/{key}"): own for key, own in entries.items()})

    resources = named(
        XObject=named(Part=part.indirect_reference), Properties=named(Layer=part.raw_get("/OC"))
    )
    form = StreamObject()
    form.update(named(Subtype=NameObject("/Form"), Resources=resources))
    form.set_data(b"/OC /Layer BDC /Part Do EMC")
    return form


class _States:
    """Which layers a viewer shows on opening the file, by section 8.11 of ISO 32000-1."""

    def __init__(self, defaults: DictionaryObject) -> None:
        self._others_are_on = entry(defaults, "/BaseState") != "/OFF"
        self._is_on = {id(layer): True for layer in listed(defaults, "/ON")}
        self._is_on |= {id(layer): False for layer in listed(defaults, "/OFF")}
        for rule in listed(defaults, "/AS"):
            for layer in listed(rule, "/OCGs") if entry(rule, "/Event") == "/View" else ():
                if state := entry(layer, "/Usage", "/View", "/ViewState"):
                    self._is_on[id(layer)] = state != "/OFF"

    def describe(self, mark: DictionaryObject) -> None:
        """Add a name and a state to a layer, or to a rule that depends on several layers."""
        if entry(mark, "/Type") == "/OCG":
            is_shown, layers = self._evaluate(mark)
        elif expression := listed(mark, "/VE"):
            is_shown, layers = self._evaluate(expression)
        else:
            layers, policy = listed(mark, "/OCGs"), entry(mark, "/P")
            wanted = policy not in ("/AllOff", "/AnyOff")
            combine = all if policy in ("/AllOn", "/AllOff") else any
            is_shown = combine(self._evaluate(layer)[0] == wanted for layer in layers)
        if layers:
            mark[NameObject("/LayerName")] = ByteStringObject(_name(layers[0]).encode())
            mark[NameObject("/SwitchedOff")] = NumberObject(not is_shown)

    def _evaluate(self, term: Any) -> tuple[bool, list[Any]]:
        """Whether a layer or an expression such as [/And a [/Not b]] is on, and its layers."""
        if not isinstance(term, list):
            return self._is_on.get(id(term), self._others_are_on), [term]
        operands = [self._evaluate(own.get_object()) for own in term[1:]]
        states = [is_on for is_on, _ in operands]
        is_on = all(states) if "/And" in term[:1] else any(states) != ("/Not" in term[:1])
        return is_on, [layer for _, layers in operands for layer in layers]


def _name(layer: Any) -> str:
    name = entry(layer, "/Name")
    content = getattr(name, "original_bytes", b"")
    # Some programs write UTF-8 without saying so.
    with contextlib.suppress(UnicodeError):
        return content.decode("utf-8-sig").strip("\0")
    return (name if isinstance(name, str) else content.decode("latin-1")).strip("\0")


def layers_of(item: Any) -> Iterator[tuple[str, bool]]:
    """The name of each layer that a page's object is on, outermost first, and whether it is off."""
    for number in range(raw.FPDFPageObj_CountMarks(item)):
        mark, is_off = raw.FPDFPageObj_GetMark(item, number), ctypes.c_int()
        if raw.FPDFPageObjMark_GetParamIntValue(mark, b"SwitchedOff", is_off):
            buffer, size = (ctypes.c_ubyte * 1024)(), ctypes.c_ulong()
            raw.FPDFPageObjMark_GetParamBlobValue(mark, b"LayerName", buffer, len(buffer), size)
            yield bytes(buffer)[: size.value].decode().strip("\0"), bool(is_off.value)
