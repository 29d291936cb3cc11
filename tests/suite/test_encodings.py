"""Experiment files as editors save them."""

import pytest

from tnrec import InputError
from tnrec.suite.experiment_file import load_experiment

TEXT = """# Größe
format = 1
title = "{}"  # café
dataset = "bundled-photos"
methods = ["t-tnn"]
damage.entries = [0.5]
"""


def load(folder, content):
    (folder / "a.toml").write_bytes(content)
    return load_experiment(str(folder / "a.toml"))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((mark, name) for mark in ("", "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be")),
        *(("\ufeff", name) for name in ("utf-32-le", "utf-32-be")),
    ],
)
def test_any_unicode_is_read(tmp_path, mark, encoding, line_end):
    text = mark + TEXT.format("Été 写真").replace("\n", line_end)
    assert load(tmp_path, text.encode(encoding)).title == "Été 写真"


def test_a_legacy_code_page_does_no_harm_in_comments(tmp_path):
    assert load(tmp_path, TEXT.format("Summer").encode("cp1252")).title == "Summer"


@pytest.mark.parametrize(("title", "encoding"), [("Été", "cp1252"), ("表", "shift_jis")])
def test_a_legacy_code_page_in_a_value_is_not_guessed(tmp_path, title, encoding):
    with pytest.raises(InputError, match=r"a\.toml: line 3 .* legacy code page.* as UTF-8"):
        load(tmp_path, TEXT.format(title).encode(encoding, errors="replace"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format =\u00a01", "line 2.*no-break space"),
        ('"t-tnn"', "\u201ct-tnn\u201d", "line 5.*curly quotes"),
        ("# Größe", "```toml", "line 1.*Markdown"),
        ("format = 1", 'format = "1"', "without quotes"),
    ],
)
def test_what_pasting_brings_along_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT.replace(old, new).encode())


def test_a_stray_byte_is_found_after_a_byte_order_mark(tmp_path):
    with pytest.raises(InputError, match="line 3"):
        load(tmp_path, TEXT.format("?").encode("utf-8-sig").replace(b"?", b"\xe9"))


def test_utf_16_that_was_cut_short_is_named(tmp_path):
    with pytest.raises(InputError, match=r"damaged.* as UTF-8"):
        load(tmp_path, TEXT.encode("utf-16")[:-1])
