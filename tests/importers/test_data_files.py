"""A file as people save it gives what a clean one gives, or a message that says what to do."""

import codecs
import datetime
import re
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.workbook.defined_name import DefinedName

import habm
from habm import Data, ModelError
from habm.importers.data import grids, text, workbooks
from habm.importers.data.files import read_grid

CLEAN = "town,net_wealth,age\nZürich,1250.5,30\nKöln,-12.25,41\nOrléans,98000,67\n"
VALUES = ["Zürich", "Köln", "Orléans"], [1250.5, -12.25, 98000], [30, 41, 67]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

pytestmark = pytest.mark.usefixtures("workspace")


def saved(content, name="t.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Data(name, **options)


def workbook(name="t.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return book


def refusal(*parts):
    return pytest.raises(ModelError, match="(?s)" + ".*".join(map(re.escape, parts)))


def read(data):
    return data.texts("town"), data.numbers("net_wealth"), data.numbers("age")


SAVED_AS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "accents apart": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "dos end": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1250", "1.250").replace("98000", "98.000"),
    "thousands spaces": EUROPEAN.replace("98000", "98\xa0000").encode("cp1252"),
    "thousands commas": CLEAN.replace("98000", '"98,000"'),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "spaces around quotes": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "separator hint": "sep=;\n" + EUROPEAN,
    "header as words": CLEAN.replace("town,net_wealth,age", " TOWN ,Net Wealth,Age (years)"),
    "header as a comment": "# " + CLEAN,
    "title": "Wealth, by age,\n\n" + CLEAN,
    "title that is a name": "Age,,\n" + CLEAN,
    "title over decimal commas": "Wealth, 2025\n" + EUROPEAN,
    "details": "# Exported: 2025-01-01\nSource,census,2\n" + CLEAN,
    "groups": "Where,Who,Who\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n   \n"),
    "empty column": CLEAN.replace("\n", ",\n"),
    "separator after the data": CLEAN.replace("\n", ",\n").replace("age,", "age"),
    "margin": "," + CLEAN.replace("\n", "\n,"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_same_values_however_it_was_saved(way):
    assert read(saved(SAVED_AS[way])) == VALUES


def test_the_content_tells_the_format():
    assert read(saved(CLEAN.replace(",", "\t"), "export.xls")) == VALUES
    workbook("book.csv", Data=[["town", "net_wealth", "age"], *zip(*VALUES, strict=True)])
    assert read(Data("book.csv")) == VALUES


def test_frames_series_and_dicts():
    columns = dict(zip(["Town", "net wealth", "age"], VALUES, strict=True))
    frame = pd.DataFrame(columns)
    for source in (
        columns,
        frame,
        frame.set_index("Town"),
        frame.convert_dtypes(),
        frame.astype(str),
    ):
        assert read(Data(source)) == VALUES
    assert Data(frame["age"]).numbers("age") == VALUES[2]
    with refusal("the DataFrame, row 1, column 'age': there is no value"):
        Data({"age": pd.array([1, None])}).numbers("age")


@pytest.mark.parametrize(
    "page, town",
    [
        ("cp1250", "Łódź"),
        ("cp1251", "Москва"),
        ("cp1253", "Αθήνα"),
        ("cp932", "東京"),
        ("gbk", "北京"),
    ],
)
def test_another_code_page_must_be_named_once_its_text_is_used(page, town):
    content = f"town,age\n{town},30\n".encode(page)
    assert saved(content).numbers("age") == [30]
    with refusal("t.csv, line 2", f'{town!r} with encoding="{page}"'):
        saved(content).texts("town")
    with refusal("t.csv, line 2", f'encoding="{page}"'):
        text.decode(content, "t.csv")
    assert saved(content, encoding=page).texts("town") == [town]


def test_a_header_in_another_code_page_is_not_passed_over():
    kind = type("Person", (habm.Entity,), {"age": habm.Param(0), "доход": habm.Param(0)})
    with refusal('encoding="cp1251"'):
        saved("age,доход\n30,5\n".encode("cp1251")).population(kind)


def test_a_word_that_two_code_pages_could_hold_gets_a_warning():
    with pytest.warns(UserWarning, match="row 2, column 'name'.*\"cp1250\" if it is 'Kovač'"):
        saved("name\nKovač\n".encode("cp1250")).texts("name")


def test_utf8_with_a_stray_byte_is_not_taken_for_a_code_page():
    with refusal("not all in UTF-8"):
        saved(CLEAN.encode().replace("é".encode(), b"\xe9")).texts("town")


def test_xml_declares_its_encoding():
    declared = '<?xml version="1.0" encoding="windows-1251"?>\r\n<a>Москва</a>'
    assert text.decode(declared.encode("cp1251"), "m.xmile") == declared.replace("\r", "")


@pytest.mark.parametrize(
    "content, parts, settled",
    [
        (CLEAN + "Total,99238.25,138\n", ["row 5 seems to be a total", "skip=[5]"], {"skip": [5]}),
        (CLEAN + ",99238.25,138\n", ["row 5 seems to be a total"], {"skip": [-1]}),
        (
            CLEAN + "Source: census\n",
            ["row 5, column 'net_wealth'", "skip=[5]"],
            {"blanks": "skip"},
        ),
        (
            CLEAN.replace("age\n", "age\n-,EUR,years\n"),
            ["'EUR' is not a number", "skip=[2]"],
            {"skip": [2]},
        ),
        (
            CLEAN.partition("\n")[2],
            ["no column 'town'", "header="],
            {"header": ["town", "net_wealth", "age"]},
        ),
        (CLEAN.replace(",", "  "), ["no column 'town'"], {"separator": " "}),
        (
            CLEAN.replace("age", "Alter"),
            ["no column 'age'", "'Alter'"],
            {"rename": {"alter": "age"}},
        ),
        (
            CLEAN.replace(",41", ","),
            ["row 3, column 'age': there is no value"],
            {"blanks": {"age": 41}},
        ),
        ("town,net_wealth,age\n" + CLEAN, ["row 2", "not a number"], {"header": 2}),
    ],
)
def test_an_option_settles_it(content, parts, settled):
    with refusal("t.csv", *parts):
        read(saved(content))
    assert read(saved(content, **settled))[1:] == VALUES[1:]


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN.replace("98000", "98,000"), "t.csv, row 4 has 4 cells, but the header has 3"),
        (CLEAN.replace("Köln", '"Köln'), "t.csv, row 3: a quotation mark is left open"),
        (CLEAN.replace("41", "#DIV/0!"), "t.csv, row 3, column 'age': '#DIV/0!' is not a number."),
        ("Title\n\n" + CLEAN.replace("41", "4l"), "t.csv, row 5, column 'age': '4l' is not a"),
        (CLEAN.replace("age", "Age,AGE"), "t.csv has 2 columns that could be 'age'"),
        ("town,net_wealth,age\n", "t.csv has no rows of data"),
        ("\n,,\n", "t.csv is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "t.csv is not a text file"),
        (CLEAN.encode("utf-16")[:-3], "t.csv, line 4: this is not valid utf-16"),
        (b"PK\x03\x04 and no more", "t.csv cannot be read as an Excel workbook"),
    ],
)
def test_what_cannot_be_read_is_told_by_its_place(content, message):
    with refusal("test_data_files.py:", message):
        read(saved(content))


def test_one_column_of_decimal_commas_is_not_cut_in_two():
    with refusal("row 2 has 2 cells", "separator="):
        saved("age\n1,5\n2,5\n").numbers("age")
    assert saved("age\n1,5\n2,5\n", separator=";").numbers("age") == [1.5, 2.5]


def test_a_total_can_be_kept_or_chosen():
    content = "region,cases\nnorth,1\nTotal,3\nSouth,2\n"
    assert saved(content, skip=[]).numbers("cases") == [1, 3, 2]
    assert saved(content).where(region="total").numbers("cases") == [3]
    assert saved(content).where(region=["north", "south"]).where(cases=2).numbers("cases") == [2]
    with refusal("No row of t.csv has 'nort' for 'region'. Did you mean 'north'?"):
        saved(content).where(region="nort").numbers("cases")


@pytest.mark.parametrize(
    "option",
    [{"decimal": "comma"}, {"dates": "dmy"}, {"header": 0}, {"header": "age"}, {"skip": 2},
     {"blanks": 0}, {"rename": ["a"]}, {"time": 0}, {"separator": "tab"}, {"encoding": "ansi 5"},
     {"encoding": "base64"}, {"time_unit": 1}],
)  # fmt: skip
def test_a_wrong_option_is_named(option):
    with refusal(f"{next(iter(option))}="):
        saved(CLEAN, **option)


def test_a_file_is_found_beside_the_model(workspace):
    (workspace / "study").mkdir()
    saved(CLEAN, "study/t.csv")
    Path("study/model.py").write_text(
        "from habm import *\nclass M(Entity):\n    n = Param(sum(Data('t.csv').numbers('age')))\n"
    )
    assert habm.simulate(habm.load("study/model.py"), 1).final["n"] == 138
    saved("age\n1\n")
    with refusal("t.csv could be", "Give its full path"):
        habm.load("study/model.py")
    with refusal("There is no file none.csv"):
        Data("none.csv")
    with refusal("study is a folder"):
        Data("study")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("farm.csv", " Did you mean 'farms.csv'?"), ("FARMS.csv", " Did you mean 'farms.csv'?"),
        ("farms", " Did you mean 'farms.csv'?"), ("rain.csv", " Did you mean 'rain.xlsx'?"),
        ("farm.xlsx", " Did you mean 'farms.xlsx'?"), ("barn.csv", ""), ("valley.csv", ""),
        ("nowhere/farms.csv", ""),
    ],
)  # fmt: skip
def test_a_missing_file_is_offered_the_nearest_that_could_be_read(name, advice):
    for each in "farms.csv", "farms.xlsx", "farm.py", "valley.py", "rain.xlsx":
        Path(each).touch()
    if Path(name).exists():
        pytest.skip("this file system ignores letter case")
    with pytest.raises(ModelError) as caught:
        read_grid(name)
    assert caught.value.problem == f"There is no file {name}.{advice}"


def test_the_nearest_file_may_be_beside_the_model():
    Path("study").mkdir()
    saved(CLEAN, "study/farms.csv")
    Path("study/model.py").write_text("import habm\nhabm.Data('farm.csv')\n")
    with refusal("There is no file farm.csv, in the working folder or as", "farms.csv'?"):
        habm.load("study/model.py")


def test_the_sheet_is_the_one_with_the_columns():
    table = [["town", "net_wealth", "age"], *zip(*VALUES, strict=True)]
    workbook(Notes=[["Read me"]], Data=[[], [None, "Title"], *([None, *row] for row in table)])
    assert read(Data("t.xlsx")) == VALUES
    workbook(Old=[["age"], [1]], New=table)
    with refusal("sheet 'Old' or in t.xlsx, sheet 'New'. Give sheet="):
        Data("t.xlsx").numbers("age")
    assert Data("t.xlsx", sheet="old").numbers("age") == [1]
    with refusal("no sheet 'Nev'. Did you mean 'New'?"):
        Data("t.xlsx", sheet="Nev")


@pytest.mark.parametrize(
    "cell, problem",
    [
        ("#REF!", "'#REF!' is not a number"),
        ("=A2+1", "'=A2+1' is not a number. It is a formula without a value"),
        (datetime.date(2025, 5, 1), "'2025-05-01' is not a number. Has a spreadsheet turned it"),
    ],
)
def test_a_bad_cell_of_a_sheet(cell, problem):
    workbook(Data=[["age"], [1], [cell], [3]])
    with refusal(f"t.xlsx, sheet 'Data', row 3, column 'age': {problem}"):
        Data("t.xlsx", blanks="skip").numbers("age")


def test_the_old_excel_format():
    grid = read_grid(Path(__file__).with_name("sales.xls"), "sales")
    opens = datetime.timedelta(hours=8.5)
    assert grid.rows[1] == [datetime.datetime(2025, 1, 5), 1250.5, opens, "#DIV/0!"]


def test_a_grid_keeps_each_cell_in_its_place():
    book = workbook(First=[[1]], Second=[[], [None, "x", 2.5], [None, "n/a", "3"]])
    book.defined_names["Block"] = DefinedName("Block", attr_text="Second!$B$2:$C$3")
    book.defined_names["sum"] = DefinedName("sum", attr_text="1+2")
    book.save("t.xlsx")
    grid = read_grid("t.xlsx", "SECOND")
    assert grid.ranges == {"block": (1, 1, 2, 2)}
    assert [grid.number(*at) for at in [(1, 2), (2, 2), (2, 1), (9, 9)]] == [2.5, 3, None, None]
    with refusal("t.xlsx, sheet 'Second', cell B2: 'x' is not a number."):
        grid.number(1, 1)
    assert read_grid("t.xlsx").rows == [[1]]


def repacked(change):
    workbook(Data=[["age"], [1]])
    with zipfile.ZipFile("t.xlsx") as whole, zipfile.ZipFile("u.xlsx", "w") as altered:
        for part in whole.namelist():
            content = whole.read(part).decode()
            altered.writestr(part, change(content) if "worksheets/" in part else content)
    return "u.xlsx"


def test_xml_entities_are_not_expanded():
    assert Data(repacked(lambda xml: xml.replace("<v>1<", "<v>7<"))).numbers("age") == [7]
    entity = '<!DOCTYPE worksheet [<!ENTITY e "7">]><worksheet'
    path = repacked(lambda xml: xml.replace("<worksheet", entity).replace("<v>1<", "<v>&e;<"))
    with refusal("cannot be read as an Excel workbook"):
        Data(path)


def test_limits(monkeypatch):
    with open("large.csv", "wb") as file:
        file.truncate(text.LARGEST_FILE + 1)
    with refusal("large.csv has 100,000,001 bytes, and the limit is 100,000,000"):
        Data("large.csv")
    with refusal("too large", "10,000,000 cells"):
        saved("a,b\n" + "," * grids.MOST_CELLS)
    with refusal("row 2: a cell is longer than the limit"):
        saved("age\n" + "1" * 200_000)
    monkeypatch.setattr(grids, "MOST_ROWS", 1000)
    with refusal("too large", "1,000 rows"):
        Data(repacked(lambda xml: xml.replace('<row r="2"', '<row r="2000000000"')))
    monkeypatch.setattr(workbooks, "LARGEST_UNPACKED", 1000)
    with refusal("t.xlsx unpacks to"):
        Data("t.xlsx")


def test_only_workbooks_need_the_extra(monkeypatch):
    workbook(Data=[["age"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert read(saved(CLEAN)) == VALUES
    with pytest.raises(ImportError, match=r"t.xlsx needs the extra habm\[excel\]"):
        Data("t.xlsx")
