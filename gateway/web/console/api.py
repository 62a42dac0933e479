"""The routes that send, and those that give the gateway's answers as they are."""

from aiohttp import web
from msgspec import structs

from gateway.errors import GatewayError
from gateway.messages.clock import local_date, parse_time
from gateway.messages.codec import Input
from gateway.messages.formats.json import decode
from gateway.messages.reasons import Refusal
from gateway.messages.scalars import OPERATOR
from gateway.web.console.desk import UNREADY, Desk
from gateway.web.console.entries import Filter
from gateway.web.console.http import answer
from gateway.web.console.sending import Sending, unsent

_MOST_ROWS = 200
_LATEST_ROWS = 6
_MOST_LABEL_CHARS = 2000


def routes(desk: Desk, sending: Sending) -> list[web.RouteDef]:
    log = desk.log

    async def picture(request: web.Request) -> web.Response:
        desk.look()
        whole, now_ms = desk.whole(), desk.now_ms()
        overview = whole.answer
        if overview and desk.firm == OPERATOR and (judged := desk.lists(UNREADY)):
            overview = structs.replace(overview, unready=judged.unready)
        return answer(
            firm=desk.firm,
            now_ms=now_ms,
            simulation=desk.simulation,
            stale=desk.why_stale() or whole.why_stale(),
            overview=overview,
            overview_ms=overview and desk.time_of(whole),
            log_version=log.news("any") if log.is_loaded else None,
            refusals=log.refusals(local_date(now_ms)),
            refused=(await log.search(Filter(status="rejected"), _LATEST_ROWS)).entries,
            latest=(await log.search(Filter(), _LATEST_ROWS)).entries,
            answers=await log.answers(set(request.query.getall("unknown", ()))),
        )

    async def decisions(request: web.Request) -> web.Response:
        text, status = request.query.get("text", ""), request.query.get("status", "")
        found, since_ms = await log.search(Filter(text=text, status=status), _MOST_ROWS + 1)
        return answer(entries=found[:_MOST_ROWS], more=len(found) > _MOST_ROWS, since=since_ms)

    async def history(request: web.Request) -> web.Response:
        found = await log.history(request.query.get("subject", ""), _MOST_ROWS + 1)
        return answer(entries=found[-_MOST_ROWS:], more=len(found) > _MOST_ROWS)

    async def intervals(request: web.Request) -> web.Response:
        names = ("product", "expiry", "strike", "put_call")
        return answer(choices=desk.intervals().choices(*(request.query.get(n, "") for n in names)))

    async def send(request: web.Request) -> web.Response:
        try:
            message, label, first_ms = await _read(request)
        except GatewayError as error:
            return answer(**unsent(str(error)))
        return answer(**await sending.send(message, label, first_ms))

    async def adopt(request: web.Request) -> web.Response:
        message, label, first_ms = await _read(request)
        await sending.adopt(message, label, first_ms or desk.now_ms())
        return answer()

    async def dismiss(request: web.Request) -> web.Response:
        sending.dismiss(request.query.get("id", ""))
        return answer()

    return [
        web.get("/api/desk", picture),
        web.get("/api/decisions", decisions),
        web.get("/api/history", history),
        web.get("/api/intervals", intervals),
        web.post("/api/request", send),
        web.post("/page/unknown", adopt),
        web.post("/page/dismiss", dismiss),
    ]


async def _read(request: web.Request) -> tuple[Input, str | None, int | None]:
    """The message, what the page calls it, and when it was first sent."""
    label, first_sent = request.query.get("label", ""), request.query.get("first_sent")
    try:
        message = decode(await request.read())
        first_ms = None if first_sent is None else parse_time(first_sent)
    except (Refusal, ValueError) as error:
        raise GatewayError(str(error)) from None
    if message.id is None:
        raise GatewayError("a request needs an `id`, or it could not be sent again safely")
    return message, label[:_MOST_LABEL_CHARS] or None, first_ms
