import json
import shlex
import subprocess

import pytest

from gateway.cli.main import main
from gateway.messages.records import shard_of
from tests.cli.options import kafka
from tests.client.conftest import OPENING, open_day
from tests.support import kit
from tests.support.kafka.venue import GATEWAY

TRADE = "--product FDAX --expiry 2017-09 --buyer ABCFR:TRD001:A1:open --seller DEFLO"
SHOCKED_DAX = "--shock -1% --product ODAX"


@pytest.fixture
def run(capsys):
    def run(venue, line):
        code = main([*shlex.split(line), *kafka(venue)])
        return code, "".join(capsys.readouterr())

    return run


def test_a_session_on_two_shards(day, run):
    terms = f"--firm ABCFR {TRADE} --price 12200.5 --quantity 250"
    bund = terms.replace("FDAX", "FGBL").replace("12200.5", "162").replace("250", "2000")
    ref, client = "20170728:FDAX:ABCFR:T1", "--firm CLRFR --participant ABCFR"
    for line, wanted in (
        (f"check {terms}", "checked (pending)"),
        (f"submit --id T1 {terms}", "Awaiting  DEFLO"),
        (f"submit --id T2 {bund}", "Awaiting  DEFLO"),
        ("pending --firm CLRLO", ref),
        ("pending --firm CLRLO", "20170728:FGBL:ABCFR:T2"),
        ("cancel --firm ABCFR 20170728:FGBL:ABCFR:T2", "cancelled"),
        (f"confirm --firm DEFLO {ref} --trader T --account P1 --open-close close", "accepted"),
        (f"limit {client} --product FDAX --max-long 2000", "ABCFR in FDAX: max_long 2000"),
        (f"limits {client} --product FDAX", "250 long, 0 short"),
        ("positions --firm DEFLO", "FDAX 2017-09  -250"),
        ("limits --firm CLRFR", "250 of 2000"),
        ("pending --firm DEFLO", "Nothing is pending."),
        ("tail --firm ABCFR --no-follow", f"{ref}  250 at 12200.5"),
    ):
        code, text = run(day, line)
        assert (code, wanted in text) == (0, True), text
    assert "query" not in run(day, "tail --firm CLRFR --no-follow")[1]
    assert '"request":"query"' in run(day, "tail --firm CLRFR --no-follow --json")[1]


def test_a_statement_and_a_shock_on_two_shards(venue, run, tmp_path):
    open_day(venue, shards=2)
    venue.run()
    assert shard_of("FDAX", 2) != shard_of("FGBL", 2)
    calls = "".join(f"GHIPA,ODAX,2017-09,{20_000 + n},C,0\n" for n in range(1000))
    rows = f"GHIPA,FDAX,2017-09,,,10\nGHIPA,FGBL,2017-09,,,-5\n{calls}"
    (path := tmp_path / "book.csv").write_text(f"Firm,Product,Expiry,Strike,C/P,Net\n{rows}")
    line = f"import positions {path} --firm CLRPA --timeout 60"
    code, text = run(venue, f"{line} --send")
    assert (code, "in 2 series" in text, "Sent 1, 1 applied." in text) == (0, True, True), text
    assert ("FDAX 2017-09: 0 -> 10" in text, "FGBL 2017-09: 0 -> -5" in text) == (True, True)
    assert "Sent 0." in run(venue, f"{line} --send")[1]
    path.write_text("Firm,Product,Expiry,Net\nGHIPA,FDAX,2017-09,10\nGHIPA,FGBL,2017-09,-4\n")
    for firm in ("CLRPA", "OPERATOR"):
        text = run(venue, f"import positions {path} --firm {firm}")[1]
        assert ("quantity -5 -> -4" in text, "1 to change, 1 unchanged" in text) == (True, True)
    # Margins of 10 x 24,400 and 5 x 2,000. A fall of 1% costs 10 x 3,050, and gains 5 x 1,620.
    for options, result in (("", "0"), ("--shock -1%", "-22400"), (SHOCKED_DAX, "-30500")):
        rows = [
            each.split() for each in run(venue, f"positions --firm CLRPA {options}")[1].split("\n")
        ]
        assert ["GHIPA", "EUR", "254000", result] in [row[:4] for row in rows]
    assert run(venue, "limit --firm CLRPA --participant CLRPA --max-net 5")[0] == 0
    assert "CLRPA  a statement as of 2017-07-27" in run(venue, "ready --in-use")[1]
    four_eyes = {"participant": "CLRPA", "clearing_member": "CLRPA", "four_eyes": True}
    venue.send([{"type": "participant", "time": OPENING, **four_eyes}])
    venue.catch_up()
    assert "1 pending" in run(venue, f"{line} --send --by ann --flat GHIPA --only participant=X")[1]
    text = " ".join(run(venue, "pending --firm CLRPA")[1].split())
    assert ("FDAX 2017-09 10 0" in text, "FGBL 2017-09 -5 0" in text) == (True, True), text
    request = next(word for word in text.split() if word.startswith("import-"))
    assert "in 2 series" in run(venue, f"approve {request} --firm CLRPA --by ben")[1]


def test_a_rejection_and_its_repeat_exit_with_1(day, run):
    line = f"submit --firm ABCFR --id R1 {TRADE} --price 12500 --quantity 250"
    code, text = run(day, line)
    assert (code, "price_outside_interval" in text) == (1, True)
    code, text = run(day, f"{line} --json")
    assert (code, json.loads(text)["status"]) == (1, "duplicate")
    code, text = run(day, "tail --no-follow --status rejected --json")
    assert [json.loads(line)["id"] for line in text.splitlines()] == ["R1"]
    assert run(day, "interval FESX")[0] == 1
    assert run(day, "limits --firm DEFLO --participant ABCFR")[0] == 1


def test_a_file_a_change_and_a_decline(day, run, tmp_path):
    path = tmp_path / "strategy.json"
    path.write_text(json.dumps(kit.given(kit.BLOCK | kit.STRATEGY), indent=2), "utf-16")
    ref = json.loads(run(day, f"submit --firm ABCFR --file {path} --json")[1])["trade_ref"]
    _, text = run(day, f"submit --firm ABCFR --file {path} --replace {ref} --quantity 600 --json")
    assert json.loads(text)["trade"]["quantity"] == 600
    assert "cancelled" in run(day, f"cancel --firm DEFLO --decline {ref}")[1]


def test_four_eyes_and_an_override(day, run):
    record = {"participant": "CLRLO", "clearing_member": "CLRLO", "four_eyes": True}
    day.send([kit.message("participant", time=OPENING, **record)])
    limit = "limit --firm CLRLO --participant DEFLO --product FGBL --by ann --max-quantity"
    assert "applied" in run(day, f"{limit} 10")[1]
    assert "pending" in run(day, f"{limit} none --id L2")[1]
    assert "10" in run(day, "limits --firm DEFLO")[1]
    assert run(day, "approve L2 --firm CLRLO --by ann")[0] == 1
    assert run(day, "approve L2 --firm CLRLO --by bob")[0] == 0
    assert "No limits." in run(day, "limits --firm DEFLO")[1]
    code, text = run(
        day,
        "override 20170728:FDAX:ABCFR:O1 --firm OPERATOR --waive below_minimum_size "
        "--max-quantity 5 --until 2017-07-28T09:00:00Z --reason 'closing out'",
    )
    assert code == 0, text
    assert (
        "Waived" in run(day, f"submit --firm ABCFR --id O1 {TRADE} --price 12200 --quantity 5")[1]
    )


def test_tail_follows(day, run):
    command = [*GATEWAY, "tail", "--firm", "GHIPA", "--from-start"]
    with subprocess.Popen(command, env=day.env, stdout=subprocess.PIPE, text=True) as tail:
        try:
            run(day, "stop --firm CLRPA --participant GHIPA --id S9")
            assert tail.stdout.readline().split()[1:] == ["applied", "stop", "CLRPA", "S9"]
        finally:
            tail.kill()


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("submit --firm ABCFR --product FDAX", "needs --expiry, --price"),
        (f"submit --firm ABCFR {TRADE} --price 1,5 --quantity 1", "price '1,5' is not valid"),
        (f"check --firm ABCFR {TRADE}:T:X9 --price 1 --quantity 1", "A, G, P or M and a digit"),
        ("cancel --firm ABCFR T1", "<business date>:<product>"),
        ("limit --firm CLRFR --participant ABCFR", "at least one figure"),
        (f"stop --firm CLRFR --first-sent {OPENING}", "needs the --id"),
    ],
)
def test_a_mistake_is_one_line(day, run, line, complaint):
    code, text = run(day, line)
    assert (code, text.count("\n")) == (2, 1)
    assert complaint in text


def test_a_timeout_says_how_to_retry(venue, run):
    open_day(venue)
    code, text = run(venue, "stop --firm CLRFR --participant ABCFR --id S1 --timeout 0.5")
    assert (code, "outcome of stop S1 is unknown" in text) == (2, True)
    assert f"--id=S1 --first-sent={OPENING}" in text
