import pytest

from regrade.control.ports import Position, SwitchReport
from regrade.control.switches import Switchboard
from tests.support.rig import NETWORK, clock


@pytest.mark.parametrize(
    ("heard", "position"),
    [
        ("", "unknown"),
        ("mqtt closed, modbus open", "open"),
        ("modbus closed, mqtt open", "open"),
        ("modbus closed, mqtt open, modbus closed", "open"),
        ("mqtt closed, modbus open, mqtt closed retained", "open"),
        ("mqtt closed retained, modbus open", "open"),
        ("modbus open, mqtt closed retained", "open"),
        ("modbus closed, mqtt closed, mqtt open retained", "open"),
        ("modbus closed, modbus intermediate", "intermediate"),
    ],
)
def test_the_latest_change_wins(heard, position):
    switches = Switchboard(NETWORK, {})
    for source, word, *retained in (report.split() for report in heard.split(",") if report):
        switches.hear(SwitchReport("S1", Position(word), source, retained=bool(retained)), clock())
    assert switches.latest["S1"].position == position
    assert ("S1" in switches.state.open) == (position == "open")
    assert ("S1" in switches.unknown) == (position != "open")


def test_a_declared_position_holds_until_any_report():
    switches = Switchboard(NETWORK, {"S1": False, "S2": True})
    assert (switches.state.open, switches.unknown) == ({"S1"}, {"S3"})
    assert switches.hear(SwitchReport("S1", Position.CLOSED, "mqtt", retained=True), clock())
    assert switches.state.open == set()
