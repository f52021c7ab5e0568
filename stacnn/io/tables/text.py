"""Text tables as people save them: any encoding, delimiter, preamble and decimal mark."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from stacnn.io.guards import check_fits, damaged, library_errors
from stacnn.io.marker_values import marker_names
from stacnn.io.tables.cells import MISSING, MOMENT, clock_seconds, is_number, to_numbers
from stacnn.utils.errors import StacnnError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/A)(#|%|//)+\s*')  # but not #DIV/0!
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gb18030", "cp949", "cp950", "euc-jp", "koi8-r", "cp866", "cp850", "cp852"),
    *("iso8859-2", "iso8859-5", "mac-roman"),
)
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f]")  # with a terminal's colours
_SNIFFED_LINES = 400
_MOST_COLUMNS = 5000


@dataclass
class Table:
    """Columns are numbered from 0, and rows by their line in the file."""

    path: Path
    names: list[str]  # empty for a column without a header
    cells: pd.DataFrame
    preamble: str
    notes: list[str]

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else str(column + 1)

    def numbers(self, column: int) -> np.ndarray:
        """Return a column with NaN for its empty cells, or name the cell that is no number."""
        values, wrong = to_numbers(self.cells[column])
        self._refuse(column, wrong, "a number")
        return values

    def dates(self, column: int) -> np.ndarray | None:
        """Return a column of dates or times of day as seconds, or None if it is something else."""
        cells = self.cells[column]
        seconds = clock_seconds(cells)
        if seconds is not None:
            self._refuse(column, cells[np.isnan(seconds)].dropna(), "a date or time")
        return seconds

    def _refuse(self, column: int, wrong: pd.Series, wanted: str) -> None:
        if len(wrong):
            raise StacnnError(
                f"{self.path}, line {wrong.index[0]}: {str(wrong.iloc[0])[:40]!r} in column "
                f"{self.title(column)} is not {wanted}. Correct or remove that line."
            )

    def markers(self, column: int) -> np.ndarray:
        """Return a column as marker names. Stray bytes in a column of numbers are dropped."""
        indices, spellings = pd.factorize(self.cells[column])
        names = marker_names(_CONTROLS.sub("", name) for name in marker_names(spellings))
        bare = marker_names(re.sub(r"[^ -~]", "", name) for name in names)
        spoilt = np.isin(indices, np.flatnonzero(np.array(names) != np.array(bare)))
        # A name in another script recurs, or is longer.
        stray = len(set(indices[spoilt])) == spoilt.sum() > 0 and all(
            len(re.findall(r"[^ -~]", name)) < 3 for name in names
        )
        if stray and all(not name or is_number(name) for name in bare):
            self.notes.append(
                f"{self.path.name}, line {self.cells.index[spoilt.argmax()]}: a stray byte in "
                f"column {self.title(column)} was ignored. Check the marker there."
            )
            names = bare
        markers = np.array([*names, ""], dtype=object)[indices]
        self._note_slips(markers)
        return markers

    def _note_slips(self, markers: np.ndarray) -> None:
        """A marker that is misspelt once would be passed over as another kind of event."""
        counts = Counter(markers[markers != ""])
        usual = {_folded(name): name for name, count in counts.most_common(20) if count > 2}
        for name in [name for name, count in counts.items() if count == 1][:100]:
            wordy = len(name) > 3 and not re.search(r"\d", name)
            if wordy and (close := get_close_matches(_folded(name), usual, 1, 0.8)):
                self.notes.append(
                    f"{self.path.name}, line {self.cells.index[(markers == name).argmax()]}: the "
                    f"marker {name!r} occurs only there. Is it {usual[close[0]]!r}, misspelt?"
                )
                return

    def find(self, wanted: str | int, option: str) -> int:
        """Find a column by its name in any case, or by its position from 1."""
        folded = [name.casefold() for name in self.names]
        if str(wanted).casefold() in folded:
            return folded.index(str(wanted).casefold())
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(folded):
            return int(wanted) - 1
        titles = ", ".join(self.title(column) for column in self.cells)
        raise StacnnError(f"{option}={wanted} is no column of {self.path}, which has {titles}.")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked or encoding:
        return content.decode(marked or str(encoding), errors="replace"), False
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        text = content.decode(errors="replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", text)) > text.count("\ufffd"):  # UTF-8, a stray byte
            return text, False
        return content.decode("cp1252", errors="replace"), True


def read_table(path: Path, encoding: str | None = None, expected: Sequence[str] = ()) -> Table:
    """Read a table. Names that are `expected` in it tell its code page, if it is not Unicode."""
    with library_errors(path, "text"):
        check_fits(path, path.stat().st_size)
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        text, guessed = decode(content, encoding)
    note = None
    if encoding is None and (guessed or "\ufffd" in text):
        page = _code_page(content, expected, text)
        text = content.decode(page, errors="replace") if page else text
        note = (
            f"{path.name} is not Unicode and was read as {page}, in which it has your markers."
            if page
            else f"{path.name} is not Unicode and was read as "
            f"{'Windows-1252' if guessed else 'UTF-8 with stray bytes'}. If names look wrong, "
            "give its code page as data.encoding."
        )
    elif "\ufffd" in text:
        note = f"Some bytes of {path.name} mean nothing in {encoding}. Check data.encoding."
    table = parse_table(path, text)
    table.notes += [note] if note else []
    return table


def _code_page(content: bytes, expected: Sequence[str], so_far: str) -> str | None:
    """Find the code page in which more of the expected names occur than do so far."""
    names = [name.strip("*").casefold() for name in expected if not name.isascii()]
    if not names:
        return None
    odd = b"\n".join({line for line in content.splitlines() if not line.isascii()})

    def n_found(text: str) -> int:
        return sum(map(text.casefold().__contains__, names))

    best = max(_CODE_PAGES, key=lambda page: n_found(odd.decode(page, errors="replace")))
    return best if n_found(odd.decode(best, errors="replace")) > n_found(so_far) else None


def parse_table(path: Path, text: str) -> Table:
    text = text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\xa0", " ")
    if text.count("\0") < 4 and "\0\0" not in text:  # stray bytes; pandas would end a cell there
        text = text.replace("\0", "\x7f")
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')}
    _join_quoted(lines)
    numbers = [n for n, line in lines.items() if not _COMMENT.match(line)]
    if "\0" in text:
        raise damaged(path, f"line {text.count(chr(10), 0, text.index(chr(0))) + 1} is not text")
    sample = [lines[n] for n in numbers[:_SNIFFED_LINES]]
    delimiter = _delimiter(sample[len(sample) // 2 :])
    rows = [_split(line, delimiter) for line in sample]
    start, n_numeric = _first_data_row(rows)
    if start is None:
        raise StacnnError(
            f"{path} holds no table of numbers. Expected a line of column names and then a row "
            "for each sample or event, parted by commas, semicolons or tabs."
        )
    above = [line for n, line in lines.items() if n < numbers[start]]
    header, names = _header(above, delimiter, n_numeric, len(rows[start]))
    # pandas numbers the columns of a bare array, and puts an index before them.
    indexed = not names and rows[start][0] == ""
    labels = rows[start][indexed:]
    numbered = not names and len(labels) > 3 and labels == [*map(str, range(len(labels)))]
    start += numbered and start + 1 < len(rows)
    numbers = [n for n in numbers[start:] if lines[n] != header]
    notes = []
    if len(numbers) > 2 and not text.endswith("\n"):
        last, *earlier = (_split(lines[n], delimiter) for n in numbers[:-50:-1])
        if len(last) < min(map(len, earlier)):
            notes.append(f"{path.name} is truncated: its last line, {numbers.pop()}, was left out.")
    cells = _cells(path, [lines[n] for n in numbers], delimiter, len(names))
    if len(cells) == len(numbers):  # not so where a quoted cell spans lines
        cells.index = pd.Index(numbers)
    names += [""] * (cells.shape[1] - len(names))
    cells = cells[[column for column in cells if names[column] or cells[column].notna().any()]]
    if numbered and indexed and cells.shape[1] > 1:
        cells = cells.iloc[:, 1:]
    return Table(path, names, cells, "\n".join(above), notes)


def _join_quoted(lines: dict[int, str]) -> None:
    """Make one line of a row in which a quoted cell spans several."""
    odd = [number for number, line in lines.items() if line.count('"') % 2]
    for first, last in zip(odd[::2], odd[1::2], strict=False):
        opens = re.search(r'[,;\t]"[^"]*$', lines[first]) and not _COMMENT.match(lines[first])
        if opens and last - first < 20:
            rest = [lines.pop(number, "") for number in range(first + 1, last + 1)]
            lines[first] = " ".join([lines[first], *rest])


def _delimiter(lines: list[str]) -> str:
    bare = [_without_dates(re.sub(r'"[^"]*"', "", line)).strip(" ") for line in lines]
    for delimiter in "\t;|,":
        if sum(delimiter in line for line in bare) > 0.8 * len(bare):
            spaced = all(re.fullmatch(r"[^\s,]+(,\d+)?( +[^\s,]+(,\d+)?)+", line) for line in bare)
            if (
                delimiter != ","
                or not spaced
                or not all(is_number(line.split()[0]) for line in bare)
            ):
                return delimiter
    return " " if any(" " in line for line in bare) else ","


def _without_dates(line: str) -> str:
    """The space between a date and its time parts no columns."""
    return MOMENT.sub(lambda found: found[0].replace(" ", "_"), line)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _first_data_row(rows: list[list[str]]) -> tuple[int | None, int]:
    """Find the first row with numbers in the columns where the later rows have them."""
    flags = [[is_number(cell) for cell in row[:_MOST_COLUMNS]] for row in rows]
    later = flags[len(flags) // 2 :]
    counts = np.array([sum(column) for column in zip_longest(*later, fillvalue=False)], dtype=int)
    # In a log of several kinds of row, no column may be filled in most of them.
    least = 0.5 * len(later) if (counts > 0.5 * len(later)).any() else 0.2 * len(later)
    numeric = np.flatnonzero(counts > least).tolist()
    for index, (row, flag) in enumerate(zip(rows, flags, strict=True)):
        present = [column for column in numeric if column < len(row)]
        words = [row[c] for c in present if not flag[c] and row[c] not in MISSING]
        if (
            2 * sum(flag[column] for column in present) >= len(numeric) > 0
            and (flag[present[0]] or row[present[0]] in MISSING)
            and not any(re.match(r"marker|trig|event|stim|label|time", w, re.I) for w in words)
        ):
            # A row with one bad cell is still data if the names stand above it.
            spoilt = (
                index > 1
                and len(rows[index - 2]) == len(rows[index - 1]) == len(row)
                and all(rows[index - 2])
                and not any(flags[index - 2])
                and 2 * sum(flags[index - 1]) >= len(numeric)
            )
            start = index - spoilt
            while start and _is_sparse_row(rows[start - 1], numeric, named=start > 1):
                start -= 1
            return start, len(numeric)
    return None, 0


def _is_sparse_row(row: list[str], numeric: list[int], named: bool) -> bool:
    """Whether a row is data with empty cells or n/a, where a header would have words."""
    cells = [row[column] for column in numeric if column < len(row)]
    wordless = all(cell in MISSING or is_number(cell) for cell in cells)
    return bool(cells) and wordless and (any(cells) or (named and len(cells) > 1))


def _header(above: list[str], delimiter: str, n_numeric: int, width: int) -> tuple[str, list[str]]:
    """Among titles, comments and a row of units, find the line that names the columns."""
    best: tuple[int, str, list[str]] = (0, "", [])
    for line in above:
        comment = _COMMENT.match(line)
        names = _split(line[comment.end() :] if comment else line, delimiter)
        distinct = len(set(names) - {""})
        fits = len(names) == width if comment else distinct >= max(n_numeric / 2, min(width, 2))
        if delimiter == " " and len(names) > width + 1:
            continue
        if fits and min(distinct, width) >= best[0] and not (comment and best[0]):
            best = (min(distinct, width), line, names)
    return best[1], best[2]


def _cells(path: Path, lines: list[str], delimiter: str, n_names: int) -> pd.DataFrame:
    if delimiter == " ":
        width = max(len(line.split()) for line in lines)
    else:
        width = max(line.count(delimiter) for line in lines) + 1
    if max(width, n_names) > _MOST_COLUMNS:
        raise StacnnError(
            f"{path} has {max(width, n_names)} columns. Save it with a row for each sample and "
            "a column for each channel."
        )
    check_fits(path, width * len(lines))
    commas = delimiter != "," and any(re.search(r"\d,\d", line) for line in lines[:_SNIFFED_LINES])
    with library_errors(path, "a table"):
        return pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(max(width, n_names)),
            index_col=False,
            decimal="," if commas else ".",
            skipinitialspace=True,
            na_values=MISSING,
            keep_default_na=False,
            low_memory=False,
        )
