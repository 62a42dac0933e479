"""The follow-up commands and the client's methods, against an engine in place of the topics."""

from gateway.cli.main import main
from tests.cli.direct import client
from tests.support.kit import EFPI, OPTION, SEP

TERMS = {
    "side": "sell",
    "counterparty": "ABCFR",
    "expiry": SEP,
    "strike": 12200,
    "put_call": "call",
}
OTHERS = {
    "side": "buy",
    "counterparty": "GHIPA",
    "expiry": "2017-12",
    "strike": 1,
    "put_call": "put",
}
OWN = {"trader": "T", "account": "A1", "open_close": "open"}


def test_the_commands(direct):
    ref = direct.pending(OPTION)

    def run(command, firm, *flags, **fields):
        options = [f"--{name.replace('_', '-')}={value}" for name, value in fields.items()]
        main([command, ref, "--firm", firm, "--bootstrap=127.0.0.1:1", *flags, *options])
        return direct.log[-1]

    assert run("confirm", "DEFLO", **OWN, **OTHERS).codes == ["terms_differ"] * 5
    assert run("confirm", "DEFLO", **OWN, **TERMS).status == "accepted"
    assert run("cancel", "ABCFR", "--only-pending").codes == ["wrong_state"]
    assert run("cancel", "ABCFR").status == "pending"
    assert run("cancel", "ABCFR", "--decline").status == "applied"


async def test_the_client(direct):
    ref, seller = direct.pending(OPTION), client(direct, "DEFLO")
    assert len((await seller.confirm(ref, **OWN, **OTHERS)).reasons) == 5
    assert (await seller.confirm(ref, **OWN, **TERMS)).status == "accepted"
    assert (await seller.cancel(ref, only_pending=True)).status == "rejected"
    assert (await seller.cancel(ref)).status == "pending"


def test_a_side_is_spelt_as_in_a_blotter(direct):
    terms = ["--product=FDAX", f"--expiry={SEP}", "--price=12200", "--quantity=250"]
    sides = ["--buyer=abcfr:t:a1:Open", "--seller=deflo"]
    main(["submit", "--firm=ABCFR", "--bootstrap=127.0.0.1:1", *terms, *sides])
    (answer,) = direct.log
    assert answer.status == "pending"
    assert answer["trade"]["buyer"] == {"participant": "ABCFR", **OWN, "trader": "t"}


def test_the_command_confirms_with_a_settlement_institution(direct):
    words = ["confirm", direct.pending(EFPI), "--firm=DEFLO", "--bootstrap=127.0.0.1:1"]
    words += ["--trader=T", "--account=A1", "--open-close=open"]
    assert main(words) == 1
    assert main([*words, "--settlement-institution=CBL"]) == 0
    assert direct.log[-1]["trade"]["seller"]["settlement_institution"] == "CBL"


async def test_the_client_confirms_with_a_settlement_institution(direct):
    ref, seller = direct.pending(EFPI), client(direct, "DEFLO")
    assert (await seller.confirm(ref, **OWN)).status == "rejected"
    accepted = await seller.confirm(ref, **OWN, settlement_institution="CBL")
    assert (accepted.status, accepted.trade.seller.settlement_institution) == ("accepted", "CBL")


def test_an_option_series_version_is_typed_and_never_taken_from_a_variable(
    command, direct, monkeypatch
):
    monkeypatch.setenv("GATEWAY_VERSION", "1.2.0")
    trade = f"--firm ABCFR --product SIE --expiry {SEP} --strike 115 --put-call call --price 3.5"
    trade += " --quantity 250 --buyer ABCFR:T:A1:open --seller DEFLO"
    for line in (f"submit {trade} --version 1", f"check {trade} --version 2", f"submit {trade}"):
        command(line)
    assert [each["trade"].get("version") for each in direct.log] == [1, 2, None]
    confirm = f"confirm {direct.log[-1].ref} --firm DEFLO --trader T --account A1 --open-close open"
    assert "terms_differ" in command(f"{confirm} --version 1").out
    assert command(f"{confirm} --version 0").code == 0


def test_a_command_takes_a_business_date(command):
    refused = command("release --firm CLRFR --participant ABCFR --business-date 2017-07-31")
    assert (refused.code, "wrong_date" in refused.out) == (1, True)
