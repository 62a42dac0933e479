"""The Clearing Members: limits, releases, and each client's way of stating its book."""

from tests.model.credit.contracts import FAMILIES, SHARES, WEEKLIES, Series
from tests.model.credit.limits import OPERATOR

# It has no limits, and clears for itself.
MAKER = "MAKER"
CLEARERS = {
    "EVENI": "CLRFR", "LATER": "CLRFR", "LINES": "CLRLO", "NEVER": "CLRLO", "MIXED": "CLRPA",
    "DAILY": "CLRPA",
}  # fmt: skip
CLIENTS = list(CLEARERS)
_HABITS = {
    "EVENI": ("evening",), "LATER": ("late",), "LINES": ("lines",),
    "NEVER": ("none",), "MIXED": ("evening", "morning", "late", "lines", "none"),
    "DAILY": ("evening", "morning", "none"),
}  # fmt: skip
_WITHOUT_STEPS = ("NEVER", "LINES")
_NETS = {"FDAX": 220, "FGBL": 2000, "FSIE": 3500}
_MILLION = 1_000_000


def terms_of(venue, series):
    """A weekly goes by either of its IDs."""
    names = [series[:2], *(name for name, day in WEEKLIES.items() if day == series.expiry)]
    terms = dict(zip(("product", "expiry"), venue.pick(names), strict=True))
    if series.put_call:
        terms |= {"strike": f"{series.strike:g}", "put_call": series.put_call}
    return terms | ({"version": series.version} if series.version else {})


class Desks:
    def __init__(self, venue):
        self.venue, checker = venue, venue.checker
        self.market, self.books, self.limits = checker.market, checker.books, checker.limits
        # By firm: how it states its next book, and that book with its day.
        self._habits, self._closed = {}, {}

    def admit(self):
        venue = self.venue
        for firm in (MAKER, *sorted(set(CLEARERS.values())), *CLIENTS):
            record = {"participant": firm, "clearing_member": CLEARERS.get(firm, firm)}
            venue.tell("participant", **record, auto_approve="*")

    def set_limits(self):
        venue = self.venue
        for family in FAMILIES:
            venue.ask(OPERATOR, "query", participant=MAKER, product=family)
        venue.ask(CLEARERS["DAILY"], "carrying", participant="DAILY", carry=False)
        for firm in CLIENTS:
            steps = {"close_only_percent": venue.pick((95, 110)), "stop_percent": 135}
            self._limit(
                CLEARERS[firm], firm, "max_margin", **{} if firm in _WITHOUT_STEPS else steps
            )
            if venue.deal("loss", (True, True, False)):
                self._limit(CLEARERS[firm], firm, "max_loss")
            for family in venue.random.sample(sorted(_NETS), 2):
                net = {"product": family, "max_net": _NETS[family]}
                venue.ask(CLEARERS[firm], "limit", participant=firm, **net)
        self._limit(OPERATOR, venue.pick(CLIENTS), "max_margin")
        self._limit("NEVER", "NEVER", "max_loss")

    def _limit(self, sender, firm, figure, amount=None, **fields):
        venue = self.venue
        low, high = (9, 20) if figure == "max_margin" else (0.4, 3)
        usual = round(venue.random.uniform(low, high) * _MILLION * venue.shards**0.5)
        fields[figure] = amount or usual
        if venue.shards == 3 and firm in ("LATER", "NEVER"):
            fields["shard_percents"] = [45, 30, 25]
        currency = "CHF" if firm == "MIXED" else "EUR"
        venue.ask(sender, "limit", participant=firm, currency=currency, **fields)

    def _squeeze(self, firm):
        """Lowers a limit to below what the firm uses."""
        caps = self.limits.caps[firm].values()
        cap = self.venue.pick([cap for cap in caps if cap.level == "clearing_member"])
        if used := self.limits.use(cap, self.limits.figures(firm)).amount:
            self._limit(CLEARERS[firm], firm, cap.figure, round(used * 0.6))

    def control(self):
        venue, firm = self.venue, self.venue.pick(CLIENTS)
        if venue.chance(0.15):
            venue.ask(CLEARERS[firm], "stop", participant=firm, close_only=True)
        elif venue.chance(0.4):
            self._squeeze(venue.pick(_WITHOUT_STEPS))
        else:
            self._limit(CLEARERS[firm], firm, venue.pick(("max_margin", "max_margin", "max_loss")))

    def release(self):
        for firm in CLIENTS:
            if self.limits.stopped[firm] or self.limits.close_only[firm]:
                self.venue.ask(CLEARERS[firm], "release", participant=firm)
                self.venue.played["release"] += 1

    def relent(self):
        """Undoes yesterday's squeeze, at times."""
        self._limit(CLEARERS[firm := self.venue.pick(_WITHOUT_STEPS)], firm, "max_margin")

    def query(self):
        firm = self.venue.pick(CLIENTS)
        for shard in range(self.venue.shards):
            self.venue.ask(firm, "query", participant=firm, shard=shard, pause_ms=1)

    def choose_habits(self):
        for firm, habits in _HABITS.items():
            self._habits[firm] = self.venue.deal(firm, habits)
            if firm == "LATER" and self.market.today.weekday() == 4:
                self._habits[firm] = "weekend"
            self.venue.played["statement", "none"] += self._habits[firm] == "none"

    def close_books(self):
        """The order book, which the gateway does not see, has changed some positions."""
        venue = self.venue
        for firm in CLIENTS:
            book = {
                series: round(n * venue.pick((1, 1, 1, 1, 0, 0, 0.5, 1.2)))
                for series, n in sorted(self.books.positions(firm).items(), key=str)
                if series.expiry != SHARES and self.market.is_listed(series)
            }
            future = Series("FDAX", venue.pick(self.market.futures("FDAX")))
            book[future] = book.get(future, 0) + venue.random.randint(-40, 60)
            self._closed[firm] = self.market.today, {s: n for s, n in book.items() if n}

    def state(self, when):
        """A statement is in the terms of its day, a line in today's."""
        venue = self.venue
        for firm in [firm for firm, habit in self._habits.items() if habit == when]:
            as_of, book = self._closed[firm]
            is_across = as_of < (self.market.ex_date or as_of) <= self.market.today
            now = {series: self.market.adjusted(series) if is_across else series for series in book}
            lines = [
                terms_of(venue, now[series] if when == "lines" else series) | {"quantity": n}
                for series, n in book.items()
                if self.market.is_listed(now[series])
            ]
            venue.played["statement", when] += 1
            (self._send_lines if when == "lines" else self._send_statement)(firm, as_of, lines)
            del self._habits[firm]

    def _send_lines(self, firm, _, lines):
        for line in lines:
            self.venue.ask(CLEARERS[firm], "position", participant=firm, pause_ms=20, **line)
        self.venue.wait()

    def _send_statement(self, firm, as_of, lines):
        venue, fields = self.venue, {"participant": firm, "as_of": str(as_of)}
        if venue.chance(0.7):
            venue.ask(CLEARERS[firm], "positions", positions=lines, **fields)
            return
        venue.played["statement in parts"] += 1
        fields |= {"edition": f"E{len(venue.records)}", "parts": 2}
        for part in venue.random.sample((1, 2), 2):
            own = lines[part - 1 :: 2]
            venue.ask(CLEARERS[firm], "positions", positions=own, part=part, **fields)
