"""A table in HTML, which many web applications save under the name of a workbook."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import Row, Rows

_START = re.compile(r"(?i)\s*(<(\?xml|!doctype|!--|html|head|body|meta|style|table|div)\b|MIME-V)")
_WIDEST_SPAN = 1000  # HTML's own limit.


def is_markup(text: str) -> bool:
    return bool(_START.match(text))


@dataclass
class _Table:
    rows: list[Row] = field(default_factory=list)
    merged_across: list[int] = field(default_factory=list)
    # By column: the cell that reaches down into it, and the last row that it covers.
    row_spans: dict[int, tuple[str, int]] = field(default_factory=dict)
    pieces: list[str] | None = None  # The text of the open cell.
    spans: tuple[int, int] = (1, 1)

    def close_cell(self) -> None:
        if self.pieces is None:
            return
        text, self.pieces = re.sub(r"[ \t\r\n]+", " ", "".join(self.pieces)), None
        (line, cells), (across, down) = self.rows[-1], self.spans
        for part in [text, *[""] * (across - 1)]:
            self.row_spans[len(cells)] = (part, len(self.rows) + down - 1)
            cells.append(part)
        if across > 1 and text.strip():
            self.merged_across.append(line)
        self.copy_cells_from_above()

    def copy_cells_from_above(self) -> None:
        cells = self.rows[-1][1]
        while (above := self.row_spans.get(len(cells))) and above[1] >= len(self.rows):
            cells.append(above[0])


class _TableParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.open: list[_Table] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append(_Table())
            self.open.append(self.tables[-1])
        elif tag in ("br", "p", "div", "li"):
            self.handle_data(" ")
        # Without a sign between them, 12 with the footnote 3 would be 123.
        elif tag in ("sup", "sub"):
            self.handle_data("^" if tag == "sup" else "_")
        elif self.open and tag in ("tr", "td", "th"):
            table = self.open[-1]
            table.close_cell()
            if tag == "tr" or not table.rows:
                table.rows.append((len(table.rows) + 1, []))
                table.copy_cells_from_above()
            if tag != "tr":
                given = dict(attrs)
                table.pieces = []
                table.spans = (_span(given.get("colspan")), _span(given.get("rowspan")))

    def handle_endtag(self, tag: str) -> None:
        if self.open and tag in ("td", "th", "tr", "table"):
            (self.open.pop() if tag == "table" else self.open[-1]).close_cell()

    def handle_data(self, data: str) -> None:
        is_code = getattr(self, "cdata_elem", None) in ("script", "style")
        if self.open and (pieces := self.open[-1].pieces) is not None and not is_code:
            pieces.append(data)


def _span(text: str | None) -> int:
    return min(int(text), _WIDEST_SPAN) if text and re.fullmatch(r"[1-9][0-9]{0,5}", text) else 1


def markup_rows(text: str, file_name: str, options: FileOptions, notes: list[Note]) -> Rows:
    parser = _TableParser()
    if not text.lstrip().startswith("MIME-V"):
        try:
            parser.feed(text)
        except AssertionError as error:  # The parser's way to refuse a declaration.
            raise SourceError(f"{file_name} is not valid HTML ({error}). Save it as CSV.") from None
    tables = {str(n): table for n, table in enumerate((t for t in parser.tables if t.rows), 1)}
    if not tables:
        raise SourceError(
            f"{file_name} is XML or a web page, and holds no HTML table. If a spreadsheet program "
            "opens it, save it as .xlsx or CSV; if it was downloaded, check that the data came."
        )
    if parser.open:
        raise SourceError(f"{file_name} ends inside an HTML table. Write or download it again.")
    number = options.sheet or max(tables, key=lambda n: len(tables[n].rows))
    if number not in tables:
        raise SourceError(f"{file_name} has the HTML tables 1 to {len(tables)}, not {number!r}.")
    if len(tables) > 1 and options.sheet is None:
        message = (
            f"{file_name} has {len(tables)} HTML tables, and the longest, number {number}, was "
            f"read. Give another's number with {option('sheet')}."
        )
        notes.append(Note("sheet_chosen", message, severity="warning"))
    return Rows(file_name, iter(tables[number].rows), merged_across=tables[number].merged_across)
