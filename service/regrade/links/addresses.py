"""Where the links connect. Importing this loads no protocol library."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True, kw_only=True)
class Secret:
    """Where a secret is kept: in an environment variable or in a file."""

    env: str | None = field(default=None, repr=False)
    file: str | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Tls:
    ca_file: str | None = None
    """None trusts the system's authorities."""
    cert_file: str | None = None
    key_file: str | None = None
    key_password: Secret | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ModbusAddress:
    host: str = "127.0.0.1"
    port: int = 502
    unit: int = 1
    timeout_s: float = 0.5
    tls: Tls | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Contact:
    """A switch's auxiliary contacts, as discrete inputs. With both it is a double point."""

    switch: str
    closed_input: int | None = None
    open_input: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ContactUnit:
    """A remote terminal unit that is polled for switch positions."""

    id: str
    address: ModbusAddress
    contacts: tuple[Contact, ...]
    poll_s: float = 0.05


@dataclass(frozen=True, slots=True, kw_only=True)
class Broker:
    host: str = "127.0.0.1"
    port: int = 1883
    prefix: str = "regrade"
    username: str | None = None
    password: Secret | None = None
    tls: Tls | None = None
