import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cmsm
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read
from cmsm.data.where import Condition
from cmsm.data.writing import write_table
from tests.support.samples import linear, quick_fit

WANTED = WantedColumns(["dose", "mean temp", "city"])
CLEAN = "dose,mean temp,city\n1234.5,-3.25,Zürich\n20,,Bern\n0.5,7,Genève\n"
FRAME = pd.DataFrame(
    {
        "dose": [1234.5, 20, 0.5],
        "mean temp": [-3.25, np.nan, 7],
        "city": ["Zürich", "Bern", "Genève"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

TWINS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308").encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "no final newline": CLEAN.strip().encode(),
    "gzipped TSV": gzip.compress(CLEAN.replace(",", "\t").encode()),
    "decimal commas": GERMAN.encode(),
    "and thousands": GERMAN.replace("1234", "1.234").encode(),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').encode(),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234").encode(),
    "typographic minus": CLEAN.replace("-", "−").encode(),
    "title rows": f"Doses, by city\nExported today,,\n\n{CLEAN}".encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "blank rows": CLEAN.replace("\n20", "\n\n,,\n  \n20").encode() + b"\n\n",
    "unnamed index": FRAME.to_csv().encode(),
    "headers": CLEAN.replace("dose,mean temp", " Dose , MEAN_TEMP").encode(),
    "padded cells": CLEAN.replace(",", " , ").encode(),
    "quoted after a space": CLEAN.replace(",Bern", ', "Bern"').encode(),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},").encode()
        for word in ("NA", "n/a", "NULL", "#N/A", ".", "-")
    },
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


def assert_is_the_frame(table):
    pd.testing.assert_frame_equal(pd.DataFrame(table.columns), FRAME, check_dtype=False)


@pytest.mark.parametrize("twin", TWINS)
def test_an_ordinary_file_reads_as_its_clean_twin(path, twin):
    path.write_bytes(TWINS[twin])
    assert_is_the_frame(read(path, WANTED))


@pytest.mark.parametrize("suffix", [".csv", ".tsv.gz", ".parquet", ".xlsx"])
def test_what_is_written_reads_back(tmp_path, suffix):
    write_table(FRAME, tmp_path / f"data{suffix}")
    assert_is_the_frame(read(tmp_path / f"data{suffix}", WANTED))


def test_a_file_trains_the_model_that_its_frame_does(path):
    linear().to_csv(path, sep=";", decimal=",", encoding="utf-16")
    assert quick_fit(path, "t", "y").apo_bounds() == quick_fit(linear(), "t", "y").apo_bounds()


def test_a_column_read_only_to_filter_is_no_covariate(path):
    linear().assign(year=2000).to_csv(path)
    model = quick_fit(path, "t", "y", exclude="year", where="year >= 2000", steps=1)
    assert model.card.columns.inputs == ["x"]


def test_a_code_page_is_reported_and_can_be_named(path):
    path.write_bytes("city\nŁódź\n".encode("cp1250"))
    assert read(path, WantedColumns(["city"])).notices[0]["code"] == "assumed_encoding"
    assert (
        read(cmsm.Source(path, encoding="cp1250"), WantedColumns(["city"])).columns["city"][0]
        == "Łódź"
    )


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("a;b\n1.234;1\n", 1.234, 1234), ('a,b\n"1,234",1\n', 1234, 1.234)]
)
def test_an_ambiguous_number_is_refused_until_the_mark_is_given(path, text, point, comma):
    path.write_text(text)
    with pytest.raises(cmsm.InputError, match="--decimal"):
        read(path, WantedColumns(["a"]))
    assert [
        read(cmsm.Source(path, decimal=m), WantedColumns(["a"])).columns["a"][0] for m in ".,"
    ] == [
        point,
        comma,
    ]


def test_a_column_that_is_not_read_still_settles_the_decimal_mark(path):
    path.write_text("a;b\n1.234;0,5\n2.000;1,5\n")
    assert read(path, WantedColumns(["a"])).columns["a"].tolist() == [1234, 2000]


def test_one_bad_cell_is_reported_with_its_line(path):
    data = linear().astype(object)
    data.loc[10, "x"] = "1.2.3"
    path.write_text("A title\n\n" + data.to_csv(index=False).replace("\n", "\n\n", 1))
    with pytest.raises(
        cmsm.InputError, match=r'Column "x" of data.csv, line 15: "1.2.3" is not a number'
    ):
        cmsm.fit(path, "t", "y")


def test_a_row_that_is_empty_only_in_the_columns_read_is_kept(path):
    path.write_text("a,b\n1,2\n,3\n,\n")
    np.testing.assert_equal(read(path, WantedColumns(["a"])).columns["a"], [1, np.nan])


def test_long_identifiers_stay_distinct(path):
    path.write_text("id\n9007199254740992\n9007199254740993\n")
    assert len(set(read(path, WantedColumns(["id"])).columns["id"])) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"a,b\n", "no rows"),
        (b"a,b", "no rows"),
        (b"a,b\n1,2\n3\n", "Line 3 .* 1 fields"),
        (b"a,b\n1,2\n3,4,5\n", "Line 3 .* 3 fields"),
        (b'a,b\n1,"x\n2,y\n3,z\n', "quote"),
        ("a\nZürich\nGenève\n".encode() + b"\xff", "UTF-8 mixed with other bytes"),
        (b"a,a\n1,2\n", "Rename"),
        (b"b,c\n1,2\n", '"a" is not in data.csv. It has "b", "c"'),
        (b"\x00\x01\x02\x00\x00\xff", "not text"),
        (b"PAR1 and no more", "Cannot read data.csv"),
        (gzip.compress(b"a\n" + b"1\n" * 999, mtime=0)[:-12], "Cannot read data.csv"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
)
def test_an_unreadable_file_is_refused_with_the_cause(path, content, message):
    path.write_bytes(content)
    with pytest.raises(cmsm.InputError, match=message):
        read(path, WantedColumns(["a"]))


def test_the_sheet_with_the_columns_is_found_and_a_tie_is_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["read me"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="2020", startrow=2)
    assert_is_the_frame(read(path, WANTED))
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME[:1].to_excel(book, sheet_name="2021")
    with pytest.raises(cmsm.InputError, match="--sheet"):
        read(path, WANTED)
    assert len(read(cmsm.Source(path, sheet="2021"), WANTED)) == 1


def test_numbers_stored_as_text_in_a_workbook_share_one_decimal_mark(tmp_path):
    pd.DataFrame({"a": ["1.500"], "b": ["0,5"]}).to_excel(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx", WantedColumns(["a"])).columns["a"].tolist() == [1500]


def test_several_tables_are_stacked(tmp_path):
    write_table(FRAME[:1], tmp_path / "a.csv")
    write_table(FRAME[1:], tmp_path / "b.parquet")
    assert_is_the_frame(read([tmp_path / "a.csv", tmp_path / "b.parquet"], WANTED))


def test_written_text_stays_text(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "@x"], "value": [-1.5, 2]})
    for name in ("out.csv", "out.xlsx"):
        write_table(frame, tmp_path / name)
    assert (tmp_path / "out.csv").read_text() == "'=name,value\n'=1+1,-1.5\n'@x,2.0\n"
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n<=2", [1, 1, 0]),
        ("n != 2", [1, 0, 0]),
        ("single <= 0.07", [1, 0, 0]),
        ("city == 'Le Puy'", [0, 1, 0]),
        ("city!=Bern", [0, 1, 0]),
        ("day >= 2001-01-02", [0, 1, 1]),
    ],
)
def test_where_compares_and_missing_meets_nothing(text, expected):
    frame = pd.DataFrame(
        {
            "n": [1, 2, None],
            "single": np.float32([0.07, 1, 2]),
            "city": ["Bern", "Le Puy", None],
            "day": pd.date_range("2001", periods=3),
        }
    )
    assert Condition.parse(text).holds(read(frame, WantedColumns(list(frame)))).tolist() == expected


@pytest.mark.parametrize(
    "text", ["n", "1 < n < 3", "n < 1 or n > 2", "n < len('ab')", "n <", "n => 2", "n == 1 or 2"]
)
def test_where_takes_nothing_but_one_comparison(text):
    with pytest.raises(cmsm.InputError, match="Write one comparison"):
        Condition.parse(text)
