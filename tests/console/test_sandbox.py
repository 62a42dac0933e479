"""The sandbox's consoles: who can use them, and the routes that programs use."""

import asyncio
from urllib.parse import urlsplit

import aiohttp
import pytest

from gateway.client import Client, Release

pytestmark = [pytest.mark.slow, pytest.mark.kafka]


@pytest.fixture
async def clearer(sandbox):
    """Leaves the sandbox as it was."""
    async with Client.connect(sandbox.bootstrap, "CLRFR", timeout_s=60) as client:
        yield client
        decision = await client.request(Release(participant="ABCFR", by="one"))
        if decision.status == "pending":
            await client.approve(decision.id, by="two")


async def test_only_the_page_with_its_token_can_act(sandbox, clearer):
    address = urlsplit(sandbox.consoles["CLRFR"])
    home, token = f"http://{address.netloc}", address.fragment.removeprefix("token=")
    others_token = sandbox.consoles["CLRLO"].partition("token=")[2]
    good = {"Origin": home, "Authorization": f"Bearer {token}"}
    renamed = f"elsewhere.test:{address.port}"
    attempts = [
        ({"Origin": home}, 401),
        (good | {"Authorization": f"Bearer {others_token}"}, 401),
        ({"Authorization": good["Authorization"]}, 403),
        (good | {"Origin": "http://127.0.0.1:1"}, 403),
        (good | {"Origin": "null"}, 403),
        (good | {"Host": renamed, "Origin": f"http://{renamed}"}, 403),
    ]
    stop = {"type": "stop", "id": "guarded", "participant": "ABCFR"}
    async with aiohttp.ClientSession(home) as session:
        for headers, status in attempts:
            async with session.post("/api/request", json=stop, headers=headers) as response:
                assert response.status == status, headers
        async with session.get("/api/desk") as response:
            assert response.status == 401
        assert (await clearer.query("ABCFR")).standing.stops == []

        async with session.post("/api/request", json=stop, headers=good) as response:
            assert (await response.json())["decision"]["status"] == "applied"
            assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert len((await clearer.query("ABCFR")).standing.stops) == 1


async def test_the_routes_of_release_1_1_answer_as_they_did(sandbox):
    home, _, token = sandbox.consoles["CLRLO"].partition("/#token=")
    headers = {"Authorization": f"Bearer {token}", "Origin": home}
    request = {"type": "limit", "id": "routes", "participant": "CLRLO", "max_quantity": None}
    async with aiohttp.ClientSession(home, headers=headers) as session, asyncio.timeout(60):

        async def get(path, **query):
            return await (await session.get(f"/api/{path}", params=query)).json()

        sent = await (await session.post("/api/request", json=request)).json()
        assert (sent["decision"]["status"], sent["is_partial"]) == ("applied", False)
        while not ((desk := await get("desk", unknown="routes"))["overview"] and desk["answers"]):
            await asyncio.sleep(0.1)
        assert desk["answers"]["routes"] == sent["decision"]
        assert "DEFLO" in [each["participant"] for each in desk["overview"]["firms"]]
        found = await get("decisions", text='"id":"routes"', status="applied")
        assert [each["report"] for each in found["entries"]] == [sent["decision"]]
        assert len((await get("history", subject="CLRLO:routes"))["entries"]) == 1
        while not (choices := (await get("intervals", product="FDAX"))["choices"])["is_loaded"]:
            await asyncio.sleep(0.1)
        assert "2039-12" in choices["expiries"]
