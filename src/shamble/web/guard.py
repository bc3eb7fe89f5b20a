"""Who may talk to the server, and how much they may send."""

import ipaddress
import secrets
from dataclasses import dataclass

from fastapi import Request
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_MEGABYTES = 8
COOKIE = "shamble-token"
HEADERS = {
    # Plotly writes inline styles.
    "content-security-policy": "default-src 'self'; img-src 'self' data: blob:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


@dataclass
class Guard:
    app: ASGIApp
    token: str | None
    """Without one, only this machine's own names are answered, which defeats DNS rebinding."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        request = Request(scope)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                if self._is_token(request.query_params.get("token")):
                    headers["set-cookie"] = (
                        f"{COOKIE}={self.token}; HttpOnly; SameSite=Strict; Path=/"
                    )
            await send(message)

        refusal = self._refusal(request)
        answer = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self.app
        await answer(scope, receive, with_headers)

    def _is_token(self, given: str | None) -> bool:
        return bool(
            self.token and given and secrets.compare_digest(given.encode(), self.token.encode())
        )

    def _refusal(self, request: Request) -> tuple[int, str] | None:
        host, headers = request.headers.get("host", ""), request.headers
        offered = (
            request.query_params.get("token"),
            request.cookies.get(COOKIE),
            headers.get("authorization", "").removeprefix("Bearer "),
        )
        if self.token and not any(map(self._is_token, offered)):
            return 401, "Open the link that shamble serve printed, with its token."
        if not self.token and not is_loopback(
            host if host.endswith("]") else host.rsplit(":", 1)[0]
        ):
            return 403, "This server answers only to localhost."
        if headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return 403, "Requests from other sites are refused."
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal():
            return 411, "A request must state its length."
        if len(length) > 12 or int(length) > MAX_MEGABYTES * 2**20:
            return 413, f"A request may be at most {MAX_MEGABYTES} MB."
        return None
