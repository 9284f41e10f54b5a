"""The looks of an xlsx workbook's cell styles and fonts."""

from xml.etree import ElementTree

from boltzdiv_flows.reading.formats.workbooks.cell_formats import Look, format_look

BUILT_IN = {"9": "0%", "10": "0.00%"}
POSITIONS = {"superscript": Look.RAISED, "subscript": Look.LOWERED}


def position_look(given: dict[str, str]) -> Look:
    return POSITIONS.get(given.get("val", ""), Look.PLAIN)


def strike_look(given: dict[str, str]) -> Look:
    return Look.PLAIN if given.get("val") in ("0", "false") else Look.STRUCK


def style_looks(xml: bytes) -> dict[str, Look]:
    """By a style's number, for those that are not plain."""
    root = ElementTree.fromstring(xml)
    codes = BUILT_IN | {
        code.get("numFmtId", ""): code.get("formatCode", "")
        for code in root.iterfind("{*}numFmts/{*}numFmt")
    }
    fonts = {str(at): _font(font) for at, font in enumerate(root.iterfind("{*}fonts/{*}font"))}
    looks = (
        fonts.get(style.get("fontId", ""), Look.PLAIN)
        | format_look(codes.get(style.get("numFmtId", ""), ""))
        for style in root.iterfind("{*}cellXfs/{*}xf")
    )
    return {str(at): look for at, look in enumerate(looks) if look}


def _font(font: ElementTree.Element) -> Look:
    look = Look.PLAIN
    for tag, look_of in (("{*}vertAlign", position_look), ("{*}strike", strike_look)):
        for element in font.iterfind(tag):
            look |= look_of(element.attrib)
    return look
