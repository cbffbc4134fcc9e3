import httpx
import pytest

from regrade.control.plans import MAX_REQUEST_BYTES
from regrade.web.app import create_app
from tests.support.rig import LOWER, Rig, announcement
from tests.support.virtual_time import in_virtual_time

PLANS, PLAN = "/api/v1/plans", announcement("open S2", id="p")


def client_of(rig, listens_on="127.0.0.1"):
    """No socket is opened."""
    transport = httpx.ASGITransport(create_app(rig.daemon, "rig", listens_on))
    return httpx.AsyncClient(transport=transport, base_url="http://localhost:8080")


@in_virtual_time
async def test_a_plan_is_armed_shown_and_cancelled():
    rig = Rig()
    client = client_of(rig)
    assert (await client.post(PLANS, json=PLAN)).status_code == 503
    async with rig.ready():
        armed = await client.post(PLANS, json=PLAN, headers={"Origin": "http://localhost:8080"})
        assert (armed.status_code, armed.json()["state"], rig.active()["C"]) == (201, "ready", LOWER)
        assert (await client.get(armed.headers["Location"])).json() == armed.json()
        assert (await client.get("/api/v1/state")).json()["plan"] == armed.json()
        assert (await client.post(PLANS, json=announcement("open S3"))).status_code == 409
        assert (await client.post(PLANS, json={})).status_code == 422
        assert (await client.post(PLANS, json=" " * MAX_REQUEST_BYTES)).status_code == 413
        assert (await client.delete(f"{PLANS}/q")).status_code == 404
        assert (await client.delete(f"{PLANS}/p")).json()["state"] == "cancelled"
        assert [plan["id"] for plan in (await client.get(PLANS)).json()["plans"]] == ["p"]


@pytest.mark.parametrize(
    ("listens_on", "headers"),
    [
        ("0.0.0.0", {}),
        ("", {}),
        ("127.0.0.1", {"Host": "localhost.example:8080"}),
        ("127.0.0.1", {"Host": "["}),
        ("127.0.0.1", {"Origin": "http://page.example"}),
        ("127.0.0.1", {"Origin": "http://localhost:3000"}),
        ("127.0.0.1", {"Origin": "null"}),
    ],
)
@in_virtual_time
async def test_only_a_local_caller_changes_anything(listens_on, headers):
    async with Rig().ready() as rig:
        stranger = client_of(rig, listens_on)
        assert (await stranger.post(PLANS, json=PLAN, headers=headers)).status_code == 403
        assert not rig.daemon.arming.plans
        await client_of(rig).post(PLANS, json=PLAN)
        assert (await stranger.delete(f"{PLANS}/p", headers=headers)).status_code == 403
        assert rig.daemon.arming.plan.state == "ready"


@in_virtual_time
async def test_a_form_cannot_arm_and_no_preflight_is_granted():
    async with Rig().ready() as rig:
        client = client_of(rig)
        assert (await client.post(PLANS, json=PLAN, headers={"Content-Type": "text/plain"})).status_code == 415
        asking = {"Origin": "http://page.example", "Access-Control-Request-Method": "POST"}
        assert "access-control-allow-origin" not in (await client.options(PLANS, headers=asking)).headers
        assert not rig.daemon.arming.plans
