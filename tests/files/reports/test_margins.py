from gateway.messages.positions import FamilyMargin, MarginStep
from gateway.tools.reports.margins import sheets


def test_a_firms_loss_is_counted_once_among_its_families():
    step = MarginStep("2017-07-28T08:00:00Z", "ABCFR", "warning", True, "clearing_member")
    step.currency, step.loss = "EUR", "700"
    step.families = [
        FamilyMargin(name, "EUR", "9", "9", "0", "0", "0", result)
        for name, result in (("FDAX", "-1000"), ("FESX", "300"))
    ]
    (sheet,) = sheets([step])
    assert [row[-3:] for row in sheet.rows()] == [(-1000, 700, "EUR"), (300, None, None)]
