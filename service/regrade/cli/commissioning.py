"""From a site to its scheme and normal settings."""

from regrade.control.commissioning import normal_settings
from regrade.formats.site import Site
from regrade.protection.scheme import Scheme
from regrade.protection.settings import Settings


def commission(site: Site) -> tuple[Scheme, dict[str, Settings]]:
    scheme = Scheme(site.network, site.relays, site.rules)
    return scheme, normal_settings(scheme, site.normal_settings)
