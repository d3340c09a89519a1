import pytest

from jaxpark.errors import InputError
from jaxpark.io.delimited import read_table


def read(folder, text):
    (folder / "places.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "places.csv", ["id", "lat"])


def test_a_table_is_found_under_a_title_and_other_columns_prove_its_decimal_mark(tmp_path):
    table = read(tmp_path, "Places; of; the; town\n\nID;Lat;spaces\na;50,25;1.200\n;;\nb;50,5;7\n")
    assert (table.text("id"), table.lines) == (["a", "b"], [4, 6])
    assert table.numbers("lat").tolist() == [50.25, 50.5]
    assert table.numbers("spaces").tolist() == [1200, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,lat\n", "no rows"),
        ("id,late\na,1\n", "no column 'lat'. Did you mean 'late'"),
        ("id,lat\na,1\nb\n", "line 3: lat is empty"),
        ("id,lat\na,1\nb,1,5\n", "line 3: there are more cells"),
    ],
)
def test_a_faulty_table_names_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text).numbers("lat")
