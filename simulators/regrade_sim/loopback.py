"""The simulators take orders from anyone and announce positions that are not real, so they stay on this machine."""

from ipaddress import ip_address

from regrade_sim.errors import SimulatorError


def loopback(host: str) -> str:
    """The numeric address of `host`, which must be loopback. No name is looked up."""
    if host == "localhost":
        return "127.0.0.1"
    try:
        if ip_address(host).is_loopback:
            return host
    except ValueError:
        pass
    raise SimulatorError(f"{host!r} is not a loopback address, and the simulators use no other")
