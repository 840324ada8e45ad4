import re
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainbundles.core.label_table import Label
from brainbundles.io.tables.rows import format_table, read_label_table, read_table

TABLE = "index\tname\n4\tÉtoile, gauche\n11\tPons\n"
ROWS = [{"index": "4", "name": "Étoile, gauche"}, {"index": "11", "name": "Pons"}]
read = partial(read_table, required=["index", "name"])


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig")),
        *(TABLE.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\t\t\n")),
        TABLE.replace("\t", ";"),
        TABLE.replace("\t", " \0\t\u00a0"),
        "sep=;\n" + TABLE.replace("\t", ";"),
        'My "labels, 2024\n\n' + TABLE,
        "#" + TABLE + "# a comment\n" + "index\tname\n",
        'Labels,,\n,,\n,INDEX,Name\n,4, "Étoile, gauche" \n,,\n,"11",Pons',
        "name|index\nÉtoile, gauche|4\nPons|11\n",
    ],
)
def test_tables_as_people_save_them(content, write):
    assert read(write(content)) == ROWS


def test_column_names_are_matched_loosely_and_short_rows_filled(write):
    assert read_table(write("Participant ID,Age\n01\n"), ["participant_id"]) == [{"participant_id": "01", "age": ""}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.encode("cp1252"), "is not UTF-8"),
        (TABLE.encode("utf-16"), "is not UTF-8"),
        (b"PK\3\4\x14\xb5", 'save it as "CSV UTF-8"'),
        ("", "no header with the columns index, name"),
        ("id,name\n1,a\n", "no header with the columns index, name"),
        ("index,name,Name\n1,a,b\n", 'the column "name" twice'),
        ("title\nindex,name\n\n1,a, left\n", "line 4 has 3 cells and the header 2"),
        ('index,name\n1,"a\n2,b\n', "line 2 has a quotation mark"),
    ],
)
def test_unclear_tables_are_refused(content, cause, write, refusal):
    assert cause in refusal(write(content), read)


def test_missing_table(tmp_path, refusal):
    assert "No such file" in refusal(tmp_path / "absent.tsv", read)
    assert "cannot be read" in refusal(tmp_path, read)


def test_label_table(write):
    text = "index;name;Colour;tissue;group;parcel\n0;Background\n9,0;Left  A;#F00;gm;Lobe;P\n2;B;00ff00;n/a\n3;C;navy\n"
    assert list(read_label_table(write(text))) == [
        Label(9, "Left A", "#ff0000", "GM", "Lobe", "P"),
        Label(2, "B", "#00ff00"),
        Label(3, "C", "#000080"),
    ]


def test_made_up_colours_differ(write):
    table = read_label_table(write(format_table(["index", "name"], [(i, f"n{i}") for i in range(1, 208)])))
    assert len({label.color for label in table if re.fullmatch("#[0-9a-f]{6}", label.color)}) == 207


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "has no labels"),
        ("1.5;a", "line 2 has the index '1.5'"),
        ("1.000;a", "line 2 has the index '1.000'"),
        ("-1;a", "line 2 has the index '-1'"),
        ("1;a\n1;b", "line 3 repeats the index 1"),
        ("1;", "line 2 has no name"),
        ("1;a;reddish", "line 2 has the colour 'reddish'"),
        ("1;a;red;bone", "line 2 has the tissue 'bone'"),
    ],
)
def test_bad_labels(rows, cause, write, refusal):
    assert cause in refusal(write(f"index;name;color;tissue\n{rows}"), read_label_table)


def test_formulas_stay_text_and_numbers_stay_numbers():
    rows = [["=1+1", "@a", "-b", "+c"], [-1.5, "-2e3", None, "two\nlines\there"]]
    assert format_table("abcd", rows) == "a\tb\tc\td\n'=1+1\t'@a\t'-b\t'+c\n-1.5\t-2e3\tn/a\ttwo lines here\n"


@given(st.lists(st.text("a1é=+-@'\",;# ", min_size=1).map(str.strip), min_size=1))
def test_what_is_written_is_read_back(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "round_trip.tsv"
    path.write_text(format_table(["name", "index"], [(name, 1) for name in names]), encoding="utf-8")
    assert [row["name"] for row in read(path)] == names
