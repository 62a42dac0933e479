"""`N/A` and its like never stand for all, or for no limit."""

import pytest

MARKS = ["N/A", "-", "\u2013", "null", "#N/A", "NaN", "None", "n.a."]
FEES = "facility,group,kind,account,currency,per_contract,cap\n"


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("column", ["product", "trader", "account", "asset_class"])
def test_a_limits_scope(run, column, mark):
    done = run("limits", f"participant,{column},max_quantity\nABCFR,{mark},9000\n")
    assert (done.code, done.messages) == (1, [])
    assert column in done.bad[2]


@pytest.mark.parametrize("all_", ["", "*"])
def test_an_empty_cell_or_a_star_means_all(run, all_):
    header = "participant,product,trader,account,asset_class,max_quantity\n"
    done = run("limits", f"{header}ABCFR,{all_},{all_},{all_},{all_},9000\n")
    assert done.messages == [{"type": "limit", "participant": "ABCFR", "max_quantity": 9000}]


def test_a_placeholder_that_widens_nothing_is_an_empty_cell(run):
    header = "participant,product,asset_class,currency,max_quantity\n"
    wanted = [{"type": "limit", "participant": "ABCFR", "product": "FDAX", "max_quantity": 9}]
    assert run("limits", f"{header}ABCFR,FDAX,N/A,-,9\n").messages == wanted
    assert run("limits", f"{header}ABCFR,N/A,,,9\n", "--set", "product=FDAX").messages == wanted


def test_a_placeholder_keeps_a_figure_and_leaves_none_unset(run):
    firms = run("participants", "participant,clearing_member\nABCFR,ABCFR\n")
    header = "participant,max_quantity,max_long\n"
    first = run("limits", f"{header}ABCFR,100,\n")
    after = ("--after", firms.path, "--after", first.path)
    kept = run("limits", f"{header}ABCFR,N/A,500\n", *after)
    assert kept.messages == [{"type": "limit", "participant": "ABCFR", "max_long": 500}]
    unset = run("limits", f"{header}ABCFR,200,N/A\n", *after)
    assert unset.messages == []
    assert "max_long 'N/A' has no present value" in unset.bad[2]


@pytest.mark.parametrize(
    ("kind", "content", "column"),
    [
        ("limits", "participant,max_notional,currency\nABCFR,9000,{}", "currency"),
        *(
            ("participants", f"participant,clearing_member,{name}\nABCFR,ABCFR,{{}}", name)
            for name in ("facilities", "traders", "max_messages_per_second", "four_eyes")
        ),
        ("products", "product,kind,max_quantity\nFNEW,future,{}", "max_quantity"),
        ("fees", FEES + "block,DE11,{},A,EUR,1,9", "kind"),
        ("fees", FEES + "block,DE11,option,{},EUR,1,9", "account"),
        ("fees", FEES + "block,DE11,option,A,EUR,1,{}", "cap"),
        (
            "positions",
            "participant,product,expiry,quantity,side\nABCFR,FDAX,2017-09,5,{}",
            "side",
        ),
    ],
)
def test_other_columns_where_empty_is_the_widest(run, kind, content, column):
    assert run(kind, content.format("") + "\n").code == 0
    done = run(kind, content.format("n/a") + "\n")
    assert (done.code, done.messages) == (1, [])
    assert f"{column} 'n/a'" in done.bad[2]


def test_a_firm_can_be_made_to_date_its_requests(run):
    header = "participant,clearing_member,require_business_date\n"
    assert run("participants", f"{header}ABCFR,ABCFR,yes\n").messages[0]["require_business_date"]
    assert "'n/a'" in run("participants", f"{header}ABCFR,ABCFR,n/a\n").bad[2]
