"""Reads each input with its outputs, and objects to wrong accepts and to wrong refusals.

Of the gateway's answers it believes only that a message was refused, the state of a trade, and
which shard has a family. It takes every trade's price to be within the entry interval.
"""

import json
from collections import Counter, namedtuple

from tests.model.credit.books import Books, Deal
from tests.model.credit.contracts import (
    FAMILIES,
    close_ms,
    family_of,
    last_day,
    opposite,
    series_of,
)
from tests.model.credit.limits import Limits
from tests.model.credit.market import Market
from tests.model.credit.rules import DOUBT, Trial
from tests.model.credit.values import unit
from tests.model.exchange import day_of

Objection = namedtuple("Objection", "step kind detail")
# A firm, what it would take on, and the terms on which its controls are met.
Party = namedtuple("Party", "firm stake terms", defaults=[{}])

_TRADING = ("trade", "confirm", "cancel", "give_up", "take_up", "approve_give_up")
_LINES_MS = 1000


class Checker:
    def __init__(self, shards=1):
        self.market = Market()
        self.books = Books(self.market)
        self.limits = Limits(self.market, self.books, shards)
        # What passed against a limit, what was refused without cause, and all other differences.
        self.wrong_accepts, self.wrong_refusals, self.differences = [], [], []
        self.seen, self.steps = Counter(), 0
        # By firm, until when its steps wait for another `position` message.
        self._waits = {}

    def read(self, sender, time_ms, value, bodies):
        """One record, and its outputs by shard. Time that passes has no sender or value."""
        message, answers = json.loads(value or b"{}"), []
        for shard, body in bodies:
            output = json.loads(body)
            if output.get("status") == "expired":
                self.books.follow(output, {})
                self.seen["expired"] += 1
            elif output["type"] == "decision":
                answers.append((shard, output))
            elif output["type"] == "held_price":
                self._object(self.differences, "held price", output)
        self._advance(time_ms)
        if message.get("type") in _TRADING:
            self._judge(sender, message, answers[0][1])
        elif message.get("type") == "bust":
            self._judge_bust(message, [answer for _, answer in answers])
        elif refusals := [answer for _, answer in answers if answer["status"] == "rejected"]:
            self._object(self.differences, f"refused {message['type']}", refusals[0]["reasons"])
        elif message.get("type") == "query":
            self._compare(message, *answers[0])
        elif message and message["type"] != "shard_notice":
            self._apply(sender, message)
        self.steps += 1

    def _object(self, objections, kind, detail):
        objections.append(Objection(self.steps, kind, detail))

    def _advance(self, time_ms):
        market, before = self.market, self.market.now_ms
        market.now_ms = time_ms
        if is_due := (today := day_of(time_ms)) != market.today:
            market.start_day(today)
            self.books.start_day()
            self._adjust()
            for firm in self.limits.clearers:
                self.limits.review(firm, is_midnight=True)
        for product, expiry in self._ending_today():
            if before < close_ms(product, expiry) <= time_ms:
                market.end(product, expiry)
                if product == "OGBL":
                    self.books.exercise(expiry)
                is_due = True
                self.seen["held to its close", product] += any(
                    series[:2] == (product, expiry)
                    for holdings in self.books.holdings.values()
                    for series in holdings[family_of(product)].positions()
                )
        waits = {firm: until for firm, until in self._waits.items() if until > time_ms}
        if is_due or waits != self._waits:
            self._waits = waits
            self._review()

    def _ending_today(self):
        today = self.market.today
        futures = [(family, e) for family, each in FAMILIES.items() for e in each.expiries]
        return [key for key in (*futures, *self.market.volatilities) if last_day(*key) == today]

    def _adjust(self):
        if self.market.ex_date == self.market.today:
            self.market.adjust()
            self.books.adjust()

    def _apply(self, sender, message):
        self.market.apply(message)
        self.books.apply(message)
        self.limits.apply(sender, message)
        if message["type"] == "corporate_action":
            self._adjust()
        elif message["type"] == "position":
            self._waits[message["participant"]] = self.market.now_ms + _LINES_MS
        self._review(by_market="participant" not in message)

    def _review(self, *, by_market=False):
        for firm in self.limits.clearers.keys() - self._waits.keys():
            for step in self.limits.review(firm):
                self.seen["step", step] += 1
                self.seen["step by the market alone", step] += by_market

    def parties(self, sender, message):
        """The trade that a request is about, and whose controls it meets."""
        kind, ref = message["type"], message.get("trade_ref")
        if kind in ("trade", "confirm"):
            deal = Deal(message, self.market) if kind == "trade" else self.books.pending.get(ref)
            return deal, deal and [Party(*side) for side in deal.sides]
        if not (deal := self.books.accepted.get(ref)):
            return None, []
        firms = [firm for firm, _ in deal.sides]
        if kind == "cancel":
            is_last = deal.reversers | {sender} == set(firms)
            return deal, [
                Party(firm, opposite(stake), {"is_reversal": True})
                for firm, stake in deal.sides
                if is_last or firm == sender
            ]
        if kind != "give_up" and not deal.taker:
            return None, []
        giver, stake = deal.sides[firms.index(sender) if kind == "give_up" else deal.index]
        taker = message.get("to", deal.taker)
        is_open = kind == "take_up" or (kind != "give_up" and deal.is_taken_up)
        terms = {} if is_open or sender == self.limits.clearers[taker] else {"levels": ["exchange"]}
        return deal, [
            Party(giver, self.books.given(giver, deal, stake)),
            Party(taker, stake, terms),
        ]

    def _judge(self, sender, message, answer):
        deal, parties = self.parties(sender, message)
        if deal:
            for firm in self._waits.keys() & {party.firm for party in parties}:
                del self._waits[firm]
                self._review()
            self._hold_to_limits(deal, parties, message, answer)
        self.books.follow(answer, message)
        self._review()

    def _judge_bust(self, message, answers):
        """No limit bars it. Only the day does, and one shard alone answers."""
        deal = self.books.accepted.get(message["trade_ref"])
        due = "reversed" if deal and deal.day == self.market.today else "rejected"
        if [each["status"] for each in answers if "id" in each] != [due]:
            self._object(self.differences, "bust", answers)
        elif due == "reversed":
            self.books.follow(answers[0], message)
            self.seen["busted"] += 1
            self.seen["busted after a give-up"] += deal.is_given_up
            self._review()

    def _hold_to_limits(self, deal, parties, message, answer):
        kind, status, ref = message["type"], answer["status"], answer.get("trade_ref")
        pending = deal if kind == "confirm" else None
        trials = [(Trial(self.limits, p.firm, p.stake, pending), p.terms) for p in parties]
        causes = {c for t, terms in trials for c in t.breaches(lenient=False, **terms)}
        self.seen["request", kind] += 1
        if status == "rejected":
            causes |= self._bars(deal, kind)
            self.seen["refused"] += 1
            self.seen["refused only for", *causes] += len(causes) == 1
            if not causes:
                codes = " ".join(sorted({reason["code"] for reason in answer["reasons"]}))
                self._object(self.wrong_refusals, codes, f"{kind} {ref}: {answer['reasons']}")
            return
        for trial, terms in trials:
            breaches = trial.breaches(lenient=True, **terms)
            for cause in breaches:
                detail = f"{kind} {ref} takes {trial.firm} from {trial.old} to {trial.new}"
                self._object(self.wrong_accepts, cause, detail)
            if status != "pending":
                self._count_party(trial)
        if status != "pending":
            self._count(deal, kind, status)

    def _bars(self, deal, kind):
        """What refuses a request whatever the limits."""
        market, found = self.market, set()
        for series in deal.sides[0][1].contracts if kind != "cancel" else ():
            if not (market.is_live(series) and market.is_open(market.today, series.product)):
                found.add("closed")
            elif kind == "trade" and unit(market, series).mark is None:
                found.add("missing input")
        return found

    def _count(self, deal, kind, status):
        market, trade, seen = self.market, deal.trade, self.seen
        seen[status] += 1
        if status == "accepted":
            seen["accepted at confirmation"] += kind == "confirm"
            seen["accepted in", trade["product"]] += 1
            seen["weekly under the monthly's ID"] += len(trade.get("expiry", "")) > len("2017-09")
            seen["adjusted series"] += bool(trade.get("version"))
            seen.update(
                ("accepted with", k) for k in ("legs", "futures_leg", "share_leg") & trade.keys()
            )
        elif status == "transferred" and deal.day < market.today:
            seen["transferred on a later day"] += 1
            is_across = market.action and deal.day < market.ex_date <= market.today
            seen["transferred across the split"] += bool(is_across and deal.family == "FSIE")

    def _count_party(self, trial):
        limits, seen = self.limits, self.seen
        seen["passed under close-only"] += bool(limits.is_close_only(trial.firm))
        for cap in limits.caps[trial.firm].values():
            use, room = limits.use(cap, trial.after, limits.owners[trial.family]), trial.room(cap)
            seen["passed in spite of a missing input"] += not limits.use(cap, trial.after).is_whole
            seen["passed over", cap.figure] += use.amount > room
            seen["passed within 2% of", cap.figure] += 0.98 * room < use.amount <= room
            seen["passed with an excess elsewhere"] += room < limits.allowance(
                cap, limits.owners[trial.family]
            )

    def _compare(self, query, shard, answer):
        standing, firm, limits = answer["standing"], query["participant"], self.limits
        if "product" in query:
            limits.owners[family_of(query["product"])] = shard
            return
        shown = {series_of(p["product"], p): p for p in standing.get("positions", ())}
        held = {
            s: n for s, n in self.books.positions(firm).items() if limits.owners[s.family] == shard
        }
        self.seen["positions compared"] += len(held)
        if held != (theirs := {series: p["quantity"] for series, p in shown.items()}):
            self._object(self.differences, "positions", (firm, held.items() ^ theirs.items()))
            return
        for series, position in shown.items():
            self._agree("mark", series, unit(self.market, series).mark, position.get("mark"), 1e-4)
        families = limits.figures(firm)
        for each in standing.get("margin", {}).get("limits", ()):
            cap = limits.caps[firm][each["level"], each.get("figure", "max_margin")]
            use = limits.use(cap, families, shard)
            ours, detail = (
                use.amount if use.is_whole else None,
                (firm, families, standing["margin"]),
            )
            self._agree(cap.figure, detail, ours, each.get("used"), DOUBT)
            self.seen["figures compared"] += 1

    def _agree(self, kind, subject, ours, theirs, doubt):
        is_missing = None in (ours, theirs)
        if ours != theirs if is_missing else abs(ours - float(theirs)) > doubt:
            self._object(self.differences, kind, f"{ours} and not {theirs}: {subject}")
