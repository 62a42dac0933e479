"""No text ends a command, whatever the terminal's encoding."""

import io
import json
import sys

import pytest

from gateway.cli.commands import COMMANDS
from gateway.cli.main import main

TEXT = "Zürich €"
BLOTTER = (
    "id,product,expiry,price,quantity,buyer,seller,trader,account,open_close,text\n"
    + "".join(f"U{n},FDAX,2017-09,12200,250,ABCFR,DEFLO,T1,A1,open,{TEXT}\n" for n in (1, 2))
)
ASKER = ["--firm=ABCFR", "--bootstrap=127.0.0.1:1"]


@pytest.fixture(params=["ascii", "latin-1"])
def run(request, monkeypatch):
    def run(*words):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), request.param))
        try:
            code = main(words)
        except SystemExit as done:
            code = done.code
        sys.stdout.flush()
        return code, raw.getvalue()

    return run


def test_json_is_utf_8(direct, run, tmp_path):
    (path := tmp_path / "blotter.csv").write_text(BLOTTER, "utf-8")
    code, out = run("submit", f"--file={path}", "--json", *ASKER)
    texts = [json.loads(line)["trade"]["buyer"]["text"] for line in out.decode().splitlines()]
    assert (code, texts) == (0, [TEXT] * 2)


def test_text_escapes_what_cannot_be_shown(direct, run, monkeypatch):
    monkeypatch.setattr("gateway.cli.requests.decision_facts", lambda _: [("Note", TEXT)])
    code, out = run("limit", "--participant=ABCFR", "--max-quantity=1", *ASKER)
    assert (code, out.endswith(b"rich \\u20ac\n")) == (0, True)


def test_so_does_help(run):
    assert [run(*words, "--help")[0] for words in ([], ["bars"])] == [0, 0]
    assert not COMMANDS["bars"][1].isascii()


def test_an_option_that_the_locale_could_not_read_is_taken_as_utf_8(direct, run):
    trade = "--product=FDAX --expiry=2017-09 --price=12200 --quantity=250 --seller=DEFLO"
    words = ["submit", *trade.split(), "--buyer=ABCFR:T:A1:open", *ASKER]
    assert run(*words, "--text", TEXT.encode().decode("ascii", "surrogateescape"))[0] == 0
    assert direct.log[-1]["trade"]["buyer"]["text"] == TEXT
    assert run(*words, "--text", b"Z\xfcrich".decode("ascii", "surrogateescape"))[0] == 2
