import gzip
import zipfile

import pytest

import pystmomo as ps
from pystmomo.data.readers import limits

HEAD = "year,age,deaths,exposure\n"
ROWS = [["year", "age", "deaths", "exposure"], [2000, 60, 1, 50]]


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"]
    assert old in sheet
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(ps.DataError, match="limit is 100,000,000 bytes"):
        ps.read_table(tmp_path / "huge.csv")


def test_the_size_limit_is_on_unpacked_bytes(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    filler = b" " * 200_000
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Deaths_1x1.txt", filler)
    book = rewrite(save({"A": ROWS}, "a.xlsx"), b"<sheetData>", b"<sheetData>" + filler)
    for path in tmp_path / "a.zip", book, save(gzip.compress(filler), "a.csv.gz"):
        with pytest.raises(ps.DataError, match="100,000 bytes unpacked"):
            ps.read_table(path)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (HEAD + "\n" * limits.MAX_ROWS, "rows"),
        ("x" * (limits.MAX_LINE + 1), "characters on a line"),
        ("1," * (limits.MAX_COLUMNS + 1), "columns"),
        (HEAD + "".join(f"{1000 + i},60,1,50\n" for i in range(limits.MAX_YEARS + 1)), "years"),
    ],
    ids=["rows", "line", "columns", "years"],
)
def test_limits_on_shape(save, text, unit):
    with pytest.raises(ps.DataError, match=f"too large: the limit is [0-9,]+ {unit}"):
        ps.read_table(save(text))


def test_the_limit_on_cells_holds_for_text_and_workbooks(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 7)
    for path in save(HEAD + "2000,60,1,50\n"), save({"A": ROWS}, "a.xlsx"):
        with pytest.raises(ps.DataError, match="7 cells"):
            ps.read_table(path)


def test_a_workbooks_stated_size_is_not_trusted(save):
    path = rewrite(save({"A": ROWS}, "a.xlsx"), b'ref="A1:D2"', b'ref="A1:A1"')
    assert ps.read_table(path).exposures.loc[60, 2000] == 50


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "XML entities"),
        (b"</sheetData>", b"", "cannot be read as a workbook"),
    ],
)
def test_a_damaged_workbook(save, old, new, message):
    with pytest.raises(ps.DataError, match=message):
        ps.read_table(rewrite(save({"A": ROWS}, "a.xlsx"), old, new))
