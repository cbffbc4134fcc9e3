"""Chooses the driver for each relay."""

from regrade.control.ports import RelayLink
from regrade.formats.site import Site
from regrade.links.modbus.register_map import GENERIC
from regrade.links.modbus.relay import ModbusRelay
from regrade.protection.devices import Relay


def relay_link(site: Site, relay: Relay) -> RelayLink:
    """It connects on first use. The caller closes it."""
    return ModbusRelay(relay, site.relay_addresses[relay.id], GENERIC.with_curves(site.curve_codes))
