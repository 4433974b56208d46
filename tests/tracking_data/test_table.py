import pytest

from host_system.errors import ViewaheadError
from tracking_data.table import read_table


def test_a_quoted_cell_may_hold_a_line_break(tmp_path):
    (file := tmp_path / "table.csv").write_bytes(
        b'label,time,yaw\r\n"red\r\ncar",0,1\r\n5" screen,1,2\r\n7" screen,2,3\r\nx,3,?'
    )
    table = read_table(file)
    assert table.texts(0) == ["red car", '5" screen', '7" screen', "x"]
    with pytest.raises(ViewaheadError, match="line 6: yaw"):
        table.numbers(2)


def test_a_guessed_code_page_is_owned_up_to(tmp_path, caplog):
    (file := tmp_path / "table.csv").write_text("label,time,yaw\ncafé,0,1\n", "cp1252")
    assert read_table(file).texts(0) == ["café"]
    assert "line 2: not UTF-8, so the file is read as cp1252" in caplog.text
