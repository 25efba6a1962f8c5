"""Files as people save them give the clean file's frame, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from tlframe import TlframeError
from tlframe.cli.problems import Problems
from tlframe.cli.reader.options import Options
from tlframe.cli.reader.table import read_table

CLEAN = """\
site,depth,count,y
Málaga,1.5,1200,0.1
Köln,2.25,35,0.7
Málaga,,7,-0.3
Köln,0.125,41000,2.5
Oslo,3,12,0.30000000000000004
Oslo,4.5,8,1.9
"""
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = pd.DataFrame(
    {
        "site": ["Málaga", "Köln", "Málaga", "Köln", "Oslo", "Oslo"],
        "depth": [1.5, 2.25, np.nan, 0.125, 3, 4.5],
        "count": [1200, 35, 7, 41000, 12, 8],
        "y": [0.1, 0.7, -0.3, 2.5, 0.1 + 0.2, 1.9],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file whose name says nothing, and keep what was said."""

    def reader(content, categorical=(), **options):
        path, notes = tmp_path / "table", []
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(str(path), Options(**options), notes.append)
        frame = table.take(list(table.columns), categorical, problems := Problems())
        problems.refuse()
        reader.said = "\n".join(notes)
        return frame.reset_index(drop=True)

    return reader


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True)


def each_line(template, text=CLEAN):
    return "".join(template.format(line, i=i) + "\n" for i, line in enumerate(text.splitlines()))


def quoted(text, sep=","):
    return each_line('"{}"', text.replace(",", f'"{sep}"'))


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("table.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SILENT = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "separate accents": CLEAN.replace("ö", "o\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    **{f"separator {sep!r}": CLEAN.replace(",", sep) for sep in ";\t|"},
    "sep line": "sep=^\n" + CLEAN.replace(",", "^"),
    "spaces": each_line(" {} ", CLEAN.replace(",", " , ")),
    "quotes": quoted(CLEAN),
    "spaces before quotes": quoted(CLEAN, ", "),
    "blank rows": "\n" + CLEAN.replace("0.7\n", "0.7\n\n  \n,,,\n") + ",,,\n\n",
    "blank columns": each_line(",{},,"),
    "trailing separator on rows": HEADER + "\n" + each_line("{},", "\n".join(ROWS)),
    "trailing separator on header": CLEAN.replace(",y", ",y,"),
    "decimal comma": GERMAN,
    "quoted decimal comma": quoted(CLEAN).replace(".", ","),
    "spaced thousands": GERMAN.replace("41000", "41\u202f000").replace("1200", "1'200"),
    "other numerals": CLEAN.replace("-0.3", "−3E-1").replace("35", "３５").replace(",7,", ",+7.0,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(**{"table.csv": CLEAN, "__MACOSX/._table.csv": "x"}),
    "tar": tarred(CLEAN.encode()),
    "parquet": EXPECTED.to_parquet(),
}
NOTED = {
    "cp1252": (CLEAN.encode("cp1252"), "Line 2 is not UTF-8.*'Málaga'"),
    "one stray byte": (CLEAN.encode().replace("ö".encode(), b"\xf6", 1), "Line 3.*'Köln'"),
    "title": ("Survey, 2024\n\n" + CLEAN, "line 3 as the header"),
    "comment as wide as the table": ("# a, b, c, d\n" + CLEAN, "line 2 as the header"),
    "group names": ("Place,Sizes,More,\n" + CLEAN, "line 2 as the header"),
    "units": (CLEAN.replace(",y\n", ",y\n,m,birds,kg\n"), "line 2 .* as units"),
    "source": (CLEAN + "\nSource: the survey\n(6 rows)\n", "line 9 .* and 1 more as a footer"),
    "total": (CLEAN + "Total,11.375,42262,5.2\n", "line 8 .*Total.* as a footer"),
    "joined files": (CLEAN.replace("2.5\n", f"2.5\n\ufeff{HEADER}\n"), "line 6 .* repeat"),
    "pandas index": (EXPECTED.to_csv(), "Left out column 1"),
    "pandas index saved twice": ("Unnamed: 0" + EXPECTED.to_csv(), "Left out column 1"),
    "R row names": (each_line('"{i}",{}').removeprefix('"0",'), "Left out column 1"),
    "parquet index": (EXPECTED.set_axis([5, 3, 9, 1, 0, 2]).to_parquet(), "Left out column 5"),
    "thousands": (CLEAN.replace("1200", '"1,200"'), "'1,200', which was read as 1200"),
    "thousands points": (GERMAN.replace("1200", "1.200"), "'1.200', which was read as 1200"),
    "currency": (re.sub(r",(\d+),([^,]+\n)", r",$\1,\2", CLEAN), r"'count' .* the sign \$"),
    **{
        f"missing as {word}": (CLEAN.replace(",,", f",{word},"), "as missing in 'depth'")
        for word in ("NA", "n/a", "NULL", "?", "-", "None", "#DIV/0!")
    },
}
REFUSED = {
    "empty": ("", "is empty"),
    "header only": (HEADER, "no rows"),
    "no header": ("\n".join(ROWS), "line 1 .*--header-row 0"),
    "word among numbers": (
        "\n" + CLEAN.replace("35", "ca. 35"),
        "Line 4 .*'count'.*'ca. 35'.*--na",
    ),
    "word in the first row": (CLEAN.replace("1.5", "low"), "Line 2 .*'low'"),
    "line after a cell of two": (
        CLEAN.replace("Köln", '"Köln\nDeutz"', 1).replace("41000", "x"),
        "Line 6 .*'x'",
    ),
    "mixed marks": (GERMAN.replace("2,25", "2.25"), "Line 3 .*'2.25'.*--decimal"),
    "mixed units": ("a,b\n5%,1\n0.5,2\n7%,3\n", "Line 3 .*'0.5'"),
    "bare decimal commas": ("a,b\n1,5,2,5\n3,5,4,5\n", "2 cells, but line 2 .* has 4"),
    "infinity": (CLEAN.replace("2.25", "inf"), "Line 3 .*infinite"),
    "ambiguous comma": ('a,b\n"1,234",1\n12,2\n', "Line 2 .*'1,234'.*1234 or 1.234.*--decimal"),
    "ambiguous point": ("a;b\n12;1\n1.234;2\n", "Line 3 .*'1.234'.*1.234 or 1234.*--decimal"),
    "long row": (CLEAN.replace("2.25", "2,25"), "4 cells, but line 3 .* has 5"),
    "long row, trailing separators": (each_line("{},").replace("2.25", "2,25"), "line 3 .* has 6"),
    "short row": (CLEAN.replace("2.25,", ""), "line 3 .* has 3.*--pad-rows"),
    "cut short": (CLEAN + "Oslo,4", "line 8 .* has 2"),
    "open quote": (CLEAN.replace(",0.7", ',"0.7'), "Line 3 opens a quote"),
    "two stray quotes": (CLEAN.replace("Köln", '"Köln'), "Line 3 opens a quote"),
    "code page": ("a,b\nМосква,1\n".encode("cp1251"), "Line 2 .*'Москва' in cp1251.*--encoding"),
    "binary": (bytes(range(256)), "not CSV"),
    "json": ('[{"a": 1, "b": 2}]', "JSON"),
    "damaged gzip": (gzip.compress(CLEAN.encode())[:-9], "damaged"),
    "damaged parquet": (EXPECTED.to_parquet()[:-9], "damaged"),
    "damaged workbook": (b"\xd0\xcf\x11\xe0 and no more", "cannot be opened"),
    "two files": (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
    "lists": (pd.DataFrame({"a": [[1], [2]]}).to_parquet(), "'a' holds list"),
}
STATED = {
    "sep": (CLEAN.replace(",", "^"), {"sep": "^"}),
    "encoding": (CLEAN.encode("cp850"), {"encoding": "cp850"}),
    "header_row": ("this,has,four,words\n" + CLEAN, {"header_row": 2}),
    "skip_rows": (CLEAN.replace("0.7\n", "0.7\nsubtotal,1,2,3\n"), {"skip_rows": [4]}),
    "na code": (CLEAN.replace(",,", ",-999.0,"), {"na": ["-999"]}),
    "na word": (CLEAN.replace(",,", ",<LOD,"), {"na": ["<LOD"]}),
    "thousands": (CLEAN.replace("1200", "1_200"), {"thousands": "_"}),
}


@pytest.mark.parametrize("case", SILENT)
def test_variant_gives_the_clean_frame(read, case):
    assert_clean(read(SILENT[case]))
    assert read.said == ""


@pytest.mark.parametrize("case", NOTED)
def test_variant_gives_the_clean_frame_and_says_how(read, case):
    content, note = NOTED[case]
    assert_clean(read(content))
    assert re.search(note, read.said)


@pytest.mark.parametrize("case", REFUSED)
def test_doubtful_file_is_refused_with_its_cause(read, case):
    content, message = REFUSED[case]
    with pytest.raises(TlframeError, match=message):
        read(content)


@pytest.mark.parametrize("case", STATED)
def test_option_settles_what_the_file_does_not(read, case):
    content, options = STATED[case]
    assert_clean(read(content, **options))


@pytest.mark.parametrize(("decimal", "value"), [(".", 1234), (",", 1.234)])
def test_decimal_settles_an_ambiguous_number(read, decimal, value):
    assert read("a;b\n1,234;1\n", decimal=decimal)["a"].tolist() == [value]


def test_points_among_commas_are_decimal(read):
    assert read("a,b\n1.234,1\n5.678,2\n")["a"].tolist() == [1.234, 5.678]


def test_floats_are_exact_in_every_form(read):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(500, 2)) * 10.0 ** rng.integers(-30, 30, (500, 2)))
    frame.columns = ["a", "b"]
    for content in (frame.to_csv(index=False), frame.to_csv(index=False, sep=";", decimal=",")):
        pd.testing.assert_frame_equal(read(content), frame, check_exact=True)


def test_words_that_may_be_levels_are_kept(read):
    frame = read("pain,region,sex,y\nNone,NA,f,1\nmild,EU,NA,2\n-,AS,m,3\n")
    assert frame["pain"].tolist() == ["None", "mild", "-"]
    assert frame["region"].tolist() == ["NA", "EU", "AS"]
    assert frame["sex"].isna().tolist() == [False, True, False]
    assert "Kept 'NA' in 'region'" in read.said
    assert "'NA' as missing in 'sex'" in read.said
    assert read("a,y\nNA,1\nb,2\n", not_na=["NA"])["a"].tolist() == ["NA", "b"]


def test_lookalike_levels_stay_apart_and_are_pointed_out(read):
    assert read("gene,y\nAA,1\nAA,2\nAa,3\n")["gene"].nunique() == 2
    assert re.search("Line 4 .*'Aa'.*'AA'", read.said)


def test_truth_values_in_any_case(read):
    assert read("a,y\nTRUE,1\nfalse,2\nTrue,3\n,4\n")["a"].tolist() == [True, False, True, pd.NA]


def test_categorical_keeps_codes_as_written(read):
    frame = read("zip,y\n007,1\n7,2\n3+,3\n", categorical=["zip"])
    assert frame["zip"].dtype == "category"
    assert frame["zip"].tolist() == ["007", "7", "3+"]


def test_blank_and_repeated_names(read):
    frame = read("a,,a,a (2)\n1,2,3,4\n5,6,7,8\n")
    assert frame.iloc[0].to_dict() == {"a": 1, "column 2": 2, "a (3)": 3, "a (2)": 4}


def test_names_that_are_numbers_or_absent(read):
    assert list(read("0,1,y\n5,6,7\n8,9,1\n")) == ["0", "1", "y"]
    assert list(read("2019,2020\n5,6\n", header_row=1)) == ["2019", "2020"]
    assert read("1,2\n5,6\n", header_row=0)["column 2"].tolist() == [2, 6]


def test_short_rows_can_be_padded(read):
    assert read("a,b,c\n1,2,3\n4,5\n", pad_rows=True)["c"].isna().tolist() == [False, True]


def test_columns_aligned_with_spaces(read):
    frame = read('  a     b\n1.5 "x y"\n 12     z \n')
    assert frame.to_dict("list") == {"a": [1.5, 12], "b": ["x y", "z"]}


def test_table_of_words_keeps_every_row(read):
    assert read("Names\nname,kind\nAda,x,\nBo,y,\nCy,x,\n")["name"].tolist() == ["Ada", "Bo", "Cy"]


def test_workbook_with_a_cover_a_title_and_numbers_typed_as_text(read):
    rows = [[None, "a", "b"], [None, 1.234, "x"], [None, " 2.5", "y"], [None, "n/a", "x"]]
    content = workbook(Cover=[["Read me"]], Data=[["Title"], [], *rows], Old=[["c", "d"], [1, 2]])
    np.testing.assert_array_equal(read(content)["a"], [1.234, 2.5, np.nan])
    assert "sheet 'Data'" in read.said
    assert "line 3 as the header" in read.said
    assert list(read(content, sheet="Old")) == list(read(content, sheet="3")) == ["c", "d"]
    with pytest.raises(TlframeError, match="Did you mean 'Data'"):
        read(content, sheet="Date")


def test_workbook_numbers_ignore_the_decimal_mark_of_its_text(read):
    content = workbook(Data=[["a", "b"], [1.234, "1,5"], [5.678, "2,5"]])
    for options in ({}, {"decimal": ","}):
        assert read(content, **options).to_dict("list") == {"a": [1.234, 5.678], "b": [1.5, 2.5]}


def test_parquet_keeps_its_types(read):
    columns = {
        "code": pd.Categorical(["1", "2"]),
        "flag": [True, False],
        "day": pd.to_datetime(["2024-01-01", "2024-01-02"]),
        "n": pd.array([1, None], "Int64"),
    }
    frame = read(pd.DataFrame(columns).to_parquet())
    assert frame["code"].dtype == "category"
    assert [dtype.kind for dtype in frame.dtypes[1:]] == ["b", "M", "f"]


@pytest.mark.skipif("TLFRAME_DATA" not in os.environ, reason="needs the public data")
@pytest.mark.parametrize(("name", "sep"), [("penguins.csv", ","), ("winequality-red.csv", ";")])
def test_public_files(read, name, sep):
    path = Path(os.environ["TLFRAME_DATA"], name)
    expected = pd.read_csv(path, sep=sep)
    pd.testing.assert_frame_equal(read(path.read_bytes()), expected, rtol=1e-14, atol=0)
