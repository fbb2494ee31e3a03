"""What every request must pass, and the headers that every reply carries."""

import secrets
from urllib.parse import parse_qs

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_UPLOAD_BYTES = 2_000_000_000
MOST_MESSAGE_BYTES = 10_000_000
TOO_LARGE = f"A file may have at most {MOST_UPLOAD_BYTES / 1e9:g} GB."

_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
# A report has its scripts inside it. The sandbox gives them an origin that the app refuses.
REPORT_HEADERS = {
    "content-security-policy": "sandbox allow-scripts allow-modals; default-src 'none'; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "cross-origin-opener-policy": "unsafe-none",
}


class Guarded:
    """Lets through only the requests of the app's own page.

    The token is the first address's query, and the first part of every other path. It is not a
    cookie, because a browser sends those to every port of a host.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers, parts = Headers(scope=scope), [*scope["path"].split("/"), "", ""]
        host = headers.get("host")
        if host not in self._hosts or headers.get("origin") not in (None, f"http://{host}"):
            return PlainTextResponse("ambusite answers only its own page.", 403)
        query = parse_qs(scope["query_string"].decode("latin-1")).get("token", [""])[0]
        given = query if scope["path"] == "/" else parts[1]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return PlainTextResponse("Open the whole address that `ambusite serve` printed.", 403)
        # The server reads no more of a body than its stated length.
        if "transfer-encoding" in headers:
            return PlainTextResponse("A request must state its length.", 411)
        is_upload = parts[2] == "upload"
        if int(headers.get("content-length", 0)) > (
            MOST_UPLOAD_BYTES if is_upload else MOST_MESSAGE_BYTES
        ):
            return PlainTextResponse(TOO_LARGE if is_upload else "The request is too large.", 413)
        return None
