"""Who may call a route that changes something. Nobody is authenticated, so it is programs on this machine."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import HTTPException, Request


def is_loopback(host: str) -> bool:
    """No name is looked up: whoever owns a name can point it at this machine."""
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def require_local(request: Request, listens_on: str) -> None:
    """A browser names the page that made it call in `Origin`, and a rebound name shows in `Host`."""
    if not is_loopback(listens_on):
        raise HTTPException(403, "this route answers only when HTTP listens on loopback")
    host = request.headers.get("host", "")
    if not is_loopback(_name(host)):
        raise HTTPException(403, "Host must be localhost or a loopback address")
    if request.headers.get("origin") not in (None, f"http://{host}"):
        raise HTTPException(403, "a page from another origin may not call this route")


async def json_body(request: Request, most_bytes: int) -> bytes:
    """No form can send this type, and a script needs a preflight for it, which is never granted."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "Content-Type must be application/json")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise HTTPException(413, f"the request is longer than {most_bytes} bytes")
    return bytes(body)


def _name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
