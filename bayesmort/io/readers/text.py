"""Text files as sheets."""

import csv
import io
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.io import limits
from bayesmort.io.readers.sheet import NoTableError, Sheet, Source, from_fields, from_rows

_SAMPLE, _LONGEST_LINE = 20_000, 1_000_000
_AS_CSV = "Download it as CSV; or, if a spreadsheet opens it, save it as .xlsx"
# Files that no format opens, by how they begin.
_NOT_TABLES = {
    rb"\x89HDF|CDF[\1\2]": "a netCDF file. Use bm.load for a saved fit, or bm.read(xarray.load_dataset(path))",
    rb"\$FL[23]": "an SPSS file. Save it as CSV or Stata, or pass pandas.read_spss(path)",
    rb"\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file. Save it as CSV, or pass pandas.read_sas(path)",
    rb"ARROW1": "a Feather file. Pass pandas.read_feather(path)",
    rb"%PDF": "a PDF file, not text. Look for the same table as CSV or Excel",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive. Unpack it, and pass the folder",
    rb"(?is)\s*<\?xml(?!.*<html)": f"XML, not a table. {_AS_CSV}",
    rb"\s*[{\[]\s*[\"{]": f"JSON, not a table. {_AS_CSV}",
    rb"(?i)\s*<(!doctype|html|table|\?xml|head)": f"a web page, not a table: you may need to log in. {_AS_CSV}",
}


def begins(data: bytes, signature: bytes) -> bool:
    """Whether a file begins so, as it is or without its byte-order mark and zeros."""
    bare = data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    return bool(re.match(signature, data) or re.match(signature, bare))


def decoded(source: Source, data: bytes, stated: str | None = None) -> str:
    """The text, in the encoding that the user gave, or that its format `stated`, or else that chardet finds."""
    import chardet

    # chardet knows prose, so it is shown a table's distinct words without the numbers.
    foreign = not data.isascii() and re.search(rb"[\x80-\xff]", data)
    start = max(foreign.start() - _SAMPLE, 0) // 4 * 4 if foreign else 0
    words = re.findall(rb"(?s)(?:[\0A-\xff]|.\0|(?<=[\x81-\xfe])\d)+", data[start : start + 20 * _SAMPLE])
    sample, era = b" ".join(dict.fromkeys(words)), chardet.EncodingEra.MODERN_WEB
    source.options.used.add("encoding")
    encoding = source.options.encoding or stated
    encoding = encoding or chardet.detect(sample, encoding_era=era, prefer_superset=True)["encoding"]
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeError:
        raise NoTableError(
            f"{source.where} is not text in {encoding or 'a known encoding'}. If it is text, name its encoding, as in "
            "encoding='cp1251'; if not, export its table as CSV."
        ) from None


def text_sheet(source: Source, data: bytes, separator: str | None) -> Sheet:
    """The fields of a delimited file. The separator " " stands for any run of blanks."""
    import clevercsv

    for opening, cause in _NOT_TABLES.items():
        if begins(data[:4096], opening):
            raise NoTableError(f"{source.where} is {cause}.")
    text = decoded(source, data).replace("\r\n", "\n").replace("\r", "\n")
    if re.search(r"[\x01-\x08\x0e-\x19]|\x1a\n\0|\x00{64}|\0\w", text[:4096]):
        raise NoTableError(f"{source.where} is not text, nor a known kind of file. {_AS_CSV}.")
    limits.check_table(text.count("\n"), 2, source.where)
    if any(text.find("\n", at, at + _LONGEST_LINE) < 0 for at in range(0, len(text) - _LONGEST_LINE, _SAMPLE)):
        raise source.fault("a line is longer than the limit of a table's.")
    if separator is None:
        sample = "\n".join(filter(str.strip, text[: text.find("\n", _SAMPLE) % (len(text) + 1)].split("\n")))
        dialect = clevercsv.Detector().detect(sample[: 5 * _SAMPLE].replace("\0", ""), delimiters=list(",;\t|， "))
        separator = dialect.delimiter or "\t" if dialect else "\t"
    if separator != " ":
        limits.check_count(text.count(separator), limits.MAX_FIELDS, f"fields in {source.where}")
    if '"' in text or separator == " ":
        return from_rows(source, _records(source, text, separator), separator)
    # With no quotes to pair, Arrow splits the lines three times as fast.
    lines = pc.split_pattern(pa.array([text.encode(errors="replace")]).view(pa.string()), "\n").values
    rows = pc.split_pattern(lines, separator)
    return from_fields(source, rows.values, rows.value_lengths().to_numpy(), separator, ())


def _records(source: Source, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    trimmed = (" ".join(line.split()) + "\n" for line in lines) if separator == " " else lines
    reader, start = csv.reader(trimmed, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            # A cell may hold several lines of prose, but not rows of the table.
            if reader.line_num > start and re.search(rf"(?m)\n.*{re.escape(separator)}[\d. ]*$", "\0".join(cells)):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise source.fault("a quotation mark is never closed, so the next rows run on. Remove it.", start) from None
