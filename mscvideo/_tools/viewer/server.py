"""Starts viser's server so that it talks to the user's browser and to nothing else."""

import contextlib
import errno
import io
import ipaddress
import socket
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from mscvideo._errors import OptionError, OutputError
from mscvideo._formats.extras import require

LOOPBACK, USUAL_PORT = "127.0.0.1", 8080
_POLICY_VIOLATION = 1008  # a WebSocket's reason for closing


def import_viser() -> Any:
    return require("viser", "view", "the 3D view", OutputError)


@contextlib.contextmanager
def serving(host: str = LOOPBACK, port: int | None = None) -> Iterator[Any]:
    """With no `port`, the usual one is taken if it is free, and else any."""

    class Server(import_viser().ViserServer):  # type: ignore[misc]
        def request_share_url(self, verbose: bool = True) -> None:
            """A page can ask for a tunnel through viser's public host, even with the button hidden."""

    address, port = _free_address(host, port)
    with contextlib.redirect_stdout(io.StringIO()):  # viser prints a banner
        server = Server(address, port, "mscvideo", verbose=False)
    try:
        _refuse_other_sites(server._websock_server, is_loopback(address))
        server.gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)
        yield server
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()


def url(server: Any) -> str:
    address = ipaddress.ip_address(server.get_host())
    host = "localhost" if address.is_unspecified else f"[{address}]" if address.version == 6 else address
    return f"http://{host}:{server.get_port()}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _free_address(host: str, port: int | None) -> tuple[str, int]:
    """viser would move on to another port without a word, and wait for ever on another machine's address."""
    try:
        family, *_, address = min(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM))
        with socket.create_server((address[0], USUAL_PORT if port is None else port), family=family) as probe:
            return probe.getsockname()[:2]
    except UnicodeError:
        raise OptionError(f"--host {host} is not a name or an address") from None
    except OSError as error:
        if port is None and error.errno in (errno.EADDRINUSE, errno.EACCES):
            return _free_address(host, 0)
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise OutputError(f"cannot listen on {host}{'' if port is None else f', port {port}'}: {cause}") from None


def _refuse_other_sites(sockets: Any, loopback_only: bool) -> None:
    """A browser lets any web page open a WebSocket to this machine, and viser would send it the scene."""

    @sockets.on_client_connect
    async def check(client: Any) -> None:
        connection = sockets._live_connections[client.client_id]
        host, origin = (connection.request.headers.get(name, "") for name in ("Host", "Origin"))
        # A site can also point its own name at 127.0.0.1. Its pages then pass for ours, except by that name.
        renamed = loopback_only and not is_loopback(urlsplit(f"//{host}").hostname or "")
        if renamed or urlsplit(origin).netloc != host:
            await connection.close(_POLICY_VIOLATION, "only the view's own page may connect")
