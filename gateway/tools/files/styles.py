"""Takes the looks out of a workbook, since openpyxl refuses styles that Excel tolerates.

Number formats stay: they make 0.08 a percentage and 42943 a date. A reader that ignores all
styles would take a margin of 8% for 0.08.
"""

import io
import re
import zipfile
from xml.sax.saxutils import quoteattr

from defusedxml.ElementTree import fromstring

_STYLES = "xl/styles.xml"
_NAMESPACE = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
# Sheets and their texts have looks of their own.
_LOOKS = re.compile(
    rb"<(?:\w+:)?(?:tabC|c)olor\b[^<>]*/>"
    rb"|<((?:\w+:)?conditionalFormatting)\b[^<>]*(?<!/)>(?:(?!<\1\b).)*?</\1>",
    re.DOTALL,
)


def without_looks(workbook: bytes) -> bytes:
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(plain, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            new.writestr(name, _number_formats(part) if name == _STYLES else _LOOKS.sub(b"", part))
    return plain.getvalue()


def _number_formats(styles: bytes) -> bytes:
    root = fromstring(styles)
    formats = "".join(
        f'<numFmt numFmtId="{int(each.get("numFmtId", 0))}" '
        f"formatCode={quoteattr(each.get('formatCode', ''))}/>"
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    )
    cells = "".join(
        f'<xf numFmtId="{int(each.get("numFmtId", 0))}"/>'
        for each in root.iterfind("{*}cellXfs/{*}xf")
    )
    return (
        f'<styleSheet xmlns="{_NAMESPACE}"><numFmts>{formats}</numFmts><fonts><font/></fonts>'
        "<fills><fill><patternFill/></fill></fills><borders><border/></borders>"
        f"<cellXfs>{cells}</cellXfs></styleSheet>"
    ).encode()
