import pytest

from shared.errors import InputError
from shared.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_is_read_with_plain_line_ends(tmp_path, encoding):
    (tmp_path / "a").write_bytes("Straße\r\nb\rc\n".encode(encoding))
    assert read_text(tmp_path / "a") == "Straße\nb\nc\n"


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a").write_bytes("first\nStraße".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: not UTF-8"):
        read_text(tmp_path / "a")


@pytest.mark.parametrize(
    ("word", "page"), [("Łódź", "cp1250"), ("кадр", "cp1251"), ("道路", "cp932")]
)
def test_known_words_settle_the_code_page(tmp_path, word, page):
    (tmp_path / "a").write_bytes(f"file\n{word}".encode(page))
    assert read_text(tmp_path / "a", known_words=[word]) == f"file\n{word}"
