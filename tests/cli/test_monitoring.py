import pytest

from gateway.cli.commands import command_parser
from gateway.cli.main import main
from gateway.cli.operator.service import monitor_for
from gateway.cli.options.sources import parse

RUN = ["--bootstrap", "127.0.0.1:1", "--http", "127.0.0.1:0"]


def monitor(*words):
    return monitor_for(parse(command_parser("run"), "run", [*RUN, *words]))


def test_the_page_is_opt_in():
    assert monitor().recent is None
    assert monitor("--live-page").recent is not None


def test_the_watch_list_from_options_or_the_environment(monkeypatch):
    monkeypatch.setenv("GATEWAY_WATCH", "FGBL,FESX")
    assert monitor().watch == ("FGBL", "FESX")
    assert monitor("--watch", "FDAX", "FESX", "--watch", "FDAX").watch == ("FDAX", "FESX")


def test_only_product_ids_can_be_watched(capsys):
    with pytest.raises(SystemExit):
        monitor("--watch", 'FDAX"}')
    assert "is not a product ID" in capsys.readouterr().err


def test_the_watch_list_is_bounded(capsys):
    assert main(["run", *RUN, "--watch", *(f"F{n}" for n in range(51))]) == 2
    assert "at most 50 products" in capsys.readouterr().err
