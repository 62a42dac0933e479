"""The operator's pages give commands and settings that the gateway accepts."""

import re
import shlex

import pytest

from gateway.cli.commands import command_parser
from gateway.cli.options.sources import parse
from tests.conftest import ROOT

PAGES = {
    name: (ROOT / "docs" / f"{name}.md").read_text()
    for name in ("operations", "monitoring", "reference-data", "feed")
}
OPERATIONS = PAGES["operations"]


def test_the_config_file(tmp_path):
    path = tmp_path / "gateway.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", OPERATIONS, re.S)[1])
    init, run = (parse(command_parser(c), c, ["--config", str(path)]) for c in ("init", "run"))
    assert (init.retention_days, run.watch, run.tls) == (3660, ["FDAX", "FESX"], True)


@pytest.mark.parametrize("page", PAGES)
def test_every_option_named_belongs_to_its_command(page):
    examples = re.findall(r"(?:^ *|`|[$|] )gateway ([a-z-]+)([^`\n]*)", PAGES[page], re.M)
    assert len(examples) > 5
    for command, rest in examples:
        known = command_parser(command)._option_string_actions.keys()
        assert set(re.findall(r"--[a-z-]+", rest)) <= known, command


def test_onboarding_a_firm_on_a_running_service(venue, tmp_path, monkeypatch):
    steps = OPERATIONS.partition("## Onboarding a firm")[2].partition("\n## ")[0]
    venue.init("CLRFR")
    venue.run()
    venue.send([{"type": "participant", "participant": "CLRFR", "clearing_member": "CLRFR"}])
    monkeypatch.chdir(tmp_path)
    content, name = re.search(r"printf '(.*)' > (\S+)", steps).groups()
    (tmp_path / name).write_text(content.replace("\\n", "\n"))
    for words in re.findall(r"^ +gateway ([^>\n]+)", steps, re.M):
        result = venue.command(*shlex.split(words))
        assert result.returncode == 0, result.stderr
    assert re.search(r"max_quantity.*5,?000", result.stdout)
