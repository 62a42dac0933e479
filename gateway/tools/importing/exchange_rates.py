"""Eurex Clearing's exchange rate file: a `P` line names a pair, and the next gives its rate."""

import re
from decimal import Decimal

from gateway.messages.clock import format_time, local_ms
from gateway.messages.operator import FxRate
from gateway.tools.files.fields import build, price
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.clearing_files import ClearingFile
from gateway.tools.importing.plan import Plan, Proposal, attempt, compare

_RATE = re.compile(r"C;([0-9]{1,7}(?:\.[0-9]{1,20})?)")
_PAIR = re.compile("P;([A-Z]{3})([A-Z]{3})")
# Rates for the same two currencies, in several sets or both ways round, agree to this share.
_AGREEMENT = Decimal("0.000001")


def plan_rates(file: ClearingFile, baseline: Baseline) -> Plan:
    plan, start = Plan(), format_time(local_ms(file.date, "00:00"))
    # By two currencies: the line, which of them is the base, and the rate.
    found: dict[frozenset[str], list[tuple[int, str, Decimal]]] = {}
    for number, (line, following) in enumerate(
        zip(file.lines, [*file.lines[1:], ""], strict=False), 1
    ):
        if line.partition(";")[0] in ("FX", "C", "RMS", ""):
            continue
        pair, rate = _PAIR.fullmatch(line), _RATE.fullmatch(following)
        if pair is None or rate is None or not Decimal(rate[1]) or pair[1] == pair[2]:
            plan.bad[number] = "it is no pair of currencies followed by a rate above zero"
        else:
            found.setdefault(frozenset(pair.groups()), []).append(
                (number, pair[1], Decimal(rate[1]))
            )
    for currencies, rows in found.items():
        # A rate has eight places, so the way round with the larger figure loses least.
        number, base, value = max(rows, key=lambda row: row[2])
        (quote,) = currencies - {base}
        for other, its_base, its_value in rows:
            if abs((its_value / value if its_base == base else its_value * value) - 1) > _AGREEMENT:
                plan.bad[number] = f"{base} {quote} has another rate in row {other}"
        if number not in plan.bad:
            fields = {"base": base, "quote": quote, "rate": price(round(value, 8))}
            message = build(FxRate, fields | {"date": file.date})
            plan.proposals.append(Proposal(number, f"{base} {quote}", message, time=start))
            plan.repeats += [row[0] for row in rows if row[0] != number]
    plan.refuse(lambda proposal: attempt(proposal, baseline))
    for proposal in plan.proposals:
        compare(proposal, ("base", "quote"), baseline)
    return plan
