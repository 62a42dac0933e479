"""What the page says of a request that it has sent."""

from msgspec import Struct

from gateway.web.console import telling, words
from gateway.web.console.words import Json, capital, join, when

_STATES = {"rejected": "refused", "transferred": "given up"}
_WOULD = {"rejected": "be refused", "pending": "pass, and wait for confirmation"}


class Outcome(Struct):
    state: str
    tone: str
    title: str
    lines: list[str] = []


SENDING = Outcome("sending", "plain", "Sent. Waiting for the decision…")


def unsent(cause: str) -> Outcome:
    return Outcome("refused", "bad", "Not sent", [words.plain(cause)])


def unknown(cause: str) -> Outcome:
    lines = [f"{capital(cause)}. It may still take effect, and the console is finding out."]
    return Outcome("unknown", "warn", "Outcome unknown", lines)


def lost(*, is_of_today: bool) -> Outcome:
    lines = ["The gateway has answered later requests, and has no decision on this one."]
    lines += [] if is_of_today else ["It was for an earlier business day, and is not sent again."]
    return Outcome("lost" if is_of_today else "refused", "bad", "It did not arrive", lines)


def decided(message: Json, decision: Json, unconfirmed: list[int], staying: list[Json]) -> Outcome:
    """`unconfirmed` are the shards that a stop is not known to have reached."""
    status = decision.get("outcome") or decision["status"]
    # While a trade is pending, it counts towards the margin in another way.
    margins = (
        each + " once accepted" * (status == "pending") for each in telling.margins(decision)
    )
    lines = [*telling.particulars(decision), *telling.fees(decision), *margins]
    if firms := decision.get("unchecked"):
        lines.append(f"Not checked: the private limits and stops of {', '.join(firms)}")
    if message["type"] == "check":
        tone = "bad" if status == "rejected" else "plain"
        return Outcome("checked", tone, f"Dry run: it would {_WOULD.get(status, 'pass')}", lines)
    if status == "rejected":
        return Outcome("refused", "bad", "Refused", lines)
    tone, title = _headline(message, decision, status)
    if staying:
        figures = (
            f"{words.field_name(x['figure'])} {words.value(x['figure'], x)}" for x in staying
        )
        tone, title = "warn", f"The limit for all firms stays: {', '.join(figures)}"
    if unconfirmed:
        shards = f"shard{'s' * (len(unconfirmed) > 1)} {', '.join(map(str, unconfirmed))}"
        tone, title = "warn", f"{title}, but is not confirmed by {shards}"
        lines.append("A shard that is silent applies the stop before any later trade.")
    return Outcome("done", tone, title, lines)


def _headline(message: Json, decision: Json, status: str) -> tuple[str, str]:
    time, is_repeat = decision["time"], decision["status"] == "duplicate"
    if message["type"] == "stop":
        what = "Close-only for" if message.get("close_only") else "The stop on"
        moment = f"{'by' if is_repeat else 'at'} {when(time, exactly=True)}"
        return "good", f"{what} {words.target(message)} has bound, {moment}"
    if is_repeat:
        now = decision.get("trade_status") or status
        first = f"The first attempt had arrived, and was answered: {_STATES.get(status, status)}"
        title = first if now == status else f"{first}. The trade is now {now}"
        return "good" if now in ("accepted", "applied") else "warn", title
    if status == "pending":
        who = ", ".join(decision.get("awaiting") or ["a second person"] * ("digest" in decision))
        until = decision.get("deadline") and f"until {when(decision['deadline'])}"
        return "warn", join("Waits for", who, until) if who else "Held"
    if decision.get("remaining"):
        return "warn", f"Applied at {when(time)}, but a stop remains"
    return "good", f"{capital(telling.tell(decision, '').label)} at {when(time)}"
