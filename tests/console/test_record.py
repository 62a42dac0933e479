"""The console's record, with a gateway behind it."""

import asyncio
from contextlib import asynccontextmanager

import aiohttp
import pytest

from gateway.errors import GatewayError
from gateway.web.console import serve
from tests.files.reports.recording import new_record
from tests.support.kafka.venue import complete


@asynccontextmanager
async def console(venue, record):
    async with serve(venue.connection, "CLRFR", timeout_s=60, record=record) as address:
        home, _, token = address.partition("/#token=")
        headers = {"Authorization": f"Bearer {token}", "Origin": home}
        async with aiohttp.ClientSession(home, headers=headers) as page:
            yield page


async def picture(page, has):
    async with asyncio.timeout(60):
        while not has(found := await (await page.get("/api/desk")).json()):
            await asyncio.sleep(0.1)
    return found


async def stop(page, trader):
    request = {"type": "stop", "id": trader, "participant": "CLRFR", "trader": trader}
    return (await (await page.post("/api/request", json=request)).json())["decision"]["status"]


def test_a_stop_needs_no_record_and_is_in_it_once_it_works_again(venue, tmp_path):
    venue.init("CLRFR")
    venue.run()
    venue.send([{"type": "participant", "participant": "CLRFR", "clearing_member": "CLRFR"}])
    path, other = tmp_path / "record", tmp_path / "other"
    new_record(other, "ABCFR").close()

    async def work():
        with pytest.raises(GatewayError, match="is the record of ABCFR"):
            await console(venue, other).__aenter__()
        async with console(venue, path) as page:
            whole = path.read_bytes()
            path.write_bytes(b"no database" * 100)
            assert "cannot use the record" in (await picture(page, lambda p: p["stale"]))["stale"]
            assert await stop(page, "A") == "applied"
            path.write_bytes(whole)
            found = await picture(page, lambda p: p["latest"] and p["latest"][0]["id"] == "A")
            assert found["stale"] is None

    complete(work())
