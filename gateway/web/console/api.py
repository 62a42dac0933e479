"""What the page can ask of the console. Only `/api/request` sends anything for it."""

from typing import Any

from aiohttp import web

from gateway.client import OutcomeUnknown
from gateway.controls.limits.figures import given_figures
from gateway.errors import GatewayError
from gateway.kafka.cluster import Forbidden
from gateway.messages.clock import from_ms, local_date, parse_time
from gateway.messages.codec import encode
from gateway.messages.control import Limit, Stop
from gateway.messages.formats.json import decode
from gateway.messages.outputs import LimitInForce
from gateway.messages.reasons import Refusal
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Check
from gateway.web.console.desk import Desk

_MOST_ROWS = 200


def routes(desk: Desk) -> list[web.RouteDef]:
    log, firm = desk.log, desk.client.firm

    async def picture(request: web.Request) -> web.Response:
        desk.look()
        answers = await log.answers(set(request.query.getall("unknown", ())))
        now_ms = desk.now_ms()
        return _json(
            firm=firm,
            now_ms=now_ms,
            simulation=desk.simulation,
            stale=desk.why_stale(),
            overview=desk.overview,
            overview_ms=desk.overview_ms,
            log_version=log.version if log.is_loaded else None,
            refusals=log.refusals(local_date(now_ms)),
            refused=log.refused,
            latest=log.latest,
            answers=answers,
        )

    async def decisions(request: web.Request) -> web.Response:
        text, status = request.query.get("text", ""), request.query.get("status", "")
        found, since_ms = await log.search(text, status, _MOST_ROWS + 1)
        return _json(entries=found[:_MOST_ROWS], more=len(found) > _MOST_ROWS, since=since_ms)

    async def history(request: web.Request) -> web.Response:
        found = await log.history(request.query.get("subject", ""), _MOST_ROWS + 1)
        return _json(entries=found[-_MOST_ROWS:], more=len(found) > _MOST_ROWS)

    async def intervals(request: web.Request) -> web.Response:
        names = ("product", "expiry", "strike", "put_call")
        return _json(choices=desk.intervals().choices(*(request.query.get(n, "") for n in names)))

    async def send(request: web.Request) -> web.Response:
        return await _send(desk, await request.read(), request.query.get("first_sent"))

    return [
        web.get("/api/desk", picture),
        web.get("/api/decisions", decisions),
        web.get("/api/history", history),
        web.get("/api/intervals", intervals),
        web.post("/api/request", send),
    ]


async def _send(desk: Desk, body: bytes, first_sent: str | None) -> web.Response:
    """Answers with a `decision`, or with why the request is `unsent` or its outcome `unknown`."""
    try:
        message = decode(body)
        retry_of = None if first_sent is None else from_ms(parse_time(first_sent))
    except (Refusal, ValueError) as error:
        return _json(unsent=str(error))
    if message.id is None:
        return _json(unsent="a request needs an `id`, or it could not be sent again safely")
    try:
        decision = await desk.client.request(message, first_sent=retry_of)
    except Forbidden as error:
        return _json(unsent=str(error))
    except OutcomeUnknown:
        return _json(unknown="the gateway has not answered in time")
    except GatewayError as error:
        return _json(unknown=str(error))
    if not isinstance(message, Check):
        desk.ask_now()
    is_partial = isinstance(message, Stop) and not await _all_shards_have_read(desk)
    staying = []
    if isinstance(message, Limit) and decision.status == "applied":
        staying = await _staying_for_all(desk, message)
    return _json(decision=decision, is_partial=is_partial, staying=staying)


async def _staying_for_all(desk: Desk, limit: Limit) -> list[LimitInForce]:
    """The operator's removal from one firm is applied even if the figure is one for all firms."""
    removed = {figure for figure, value in given_figures(limit) if value is None}
    if desk.client.firm != OPERATOR or not (limit.participant and removed):
        return []
    try:
        standing = (await desk.client.query(limit.participant)).standing
    except GatewayError:
        return []
    scope = limit.product, limit.asset_class, limit.trader and limit.trader.upper(), limit.account
    return [
        each
        for each in (standing.limits if standing else ())
        if each.level == "exchange"
        and each.figure in removed
        and (each.product, each.asset_class, each.trader, each.account) == scope
    ]


async def _all_shards_have_read(desk: Desk) -> bool:
    """Only shard 0 answers a stop. A shard that answers a later query has applied it too."""
    if desk.overview is None or desk.overview.shards > 1:
        try:
            await desk.client.overview("approvals")
        except GatewayError:
            return False
    return True


def _json(**fields: Any) -> web.Response:
    return web.Response(body=encode(fields), content_type="application/json")
