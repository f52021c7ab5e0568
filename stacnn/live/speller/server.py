"""Serving the page, and carrying its messages to the session, for this computer alone."""

import asyncio
import json
import os
import signal
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from aiohttp import WSMsgType, web

from stacnn.live.speller.screen import Message
from stacnn.live.speller.session import Session
from stacnn.utils.errors import StacnnError, check_range

_LOOPBACK = "127.0.0.1"
_STATIC = Path(__file__).with_name("static")
# Windows takes these from its registry, where .js is often plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLL = 0.02  # seconds
_LARGEST_MESSAGE = 1 << 16
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    # An isolated page also gets a finer clock from the browser.
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Embedder-Policy": "require-corp",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
)

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def listen(port: int) -> socket.socket:
    """Claim a port on the loopback interface; 0 takes any that is free."""
    check_range("--port", port, 0, 65535, integer=True)
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise StacnnError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another "
            "--port, or 0 for any that is free."
        ) from error


class Server:
    """Serves one session to one page at a time; a newer page takes over.

    Parameters
    ----------
    session : Session
    listener : socket
        From `listen`.
    """

    def __init__(self, session: Session, listener: socket.socket) -> None:
        self.session, self._listener = session, listener
        port = listener.getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{port}/"
        suffix = "" if port == 80 else f":{port}"
        self._hosts = {f"{name}{suffix}" for name in (_LOOPBACK, "localhost")}
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        self._page: web.WebSocketResponse | None = None

    def run(self, started: Callable[[], None]) -> None:
        """Serve until Ctrl-C or SIGTERM, which take effect between two messages."""

        async def main() -> None:
            stop = asyncio.Event()
            with suppress(NotImplementedError):  # on Windows, Ctrl-C cancels this task
                for number in (signal.SIGINT, signal.SIGTERM):
                    asyncio.get_running_loop().add_signal_handler(number, stop.set)
            await self.serve(stop.is_set, started)

        with suppress(KeyboardInterrupt):
            asyncio.run(main())

    async def serve(self, stopped: Callable[[], bool], started: Callable[[], None]) -> None:
        """Call `started` once the page can be opened, and serve until `stopped` says so."""
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/session", self._talk)
        app.router.add_get("/report", self._report)
        app.router.add_get("/text", self._text)
        app.router.add_get(r"/sounds/{number:[0-9]{1,3}}", self._sound)
        app.router.add_get("/{name:[^/]*}", self._static)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            started()
            while not stopped():
                self.session.poll()
                await asyncio.sleep(_POLL)
        finally:
            if self._page is not None:
                await self._page.close()
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # Any site can make a browser call this port, under its own name too (DNS rebinding).
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        optional = origin is None and request.path != "/session"
        if host not in self._hosts or not (optional or origin == f"http://{host}"):
            raise web.HTTPForbidden(text=f"stacnn speller answers only its own page, {self.url}")
        response = await handler(request)
        if not response.prepared:
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
        return response

    # A request only ever chooses among known files, and never names a path.

    async def _static(self, request: web.Request) -> web.StreamResponse:
        if (path := self._files.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(
            body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8"
        )

    async def _sound(self, request: web.Request) -> web.StreamResponse:
        sounds, number = self.session.options.sounds, int(request.match_info["number"])
        if number >= len(sounds):
            raise web.HTTPNotFound
        return web.FileResponse(sounds[number])

    async def _report(self, request: web.Request) -> web.StreamResponse:
        if self.session.report is None:
            raise web.HTTPNotFound(text="There is no report before the first training.")
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.FileResponse(self.session.report, headers=headers)

    async def _text(self, request: web.Request) -> web.StreamResponse:
        headers = {"Content-Disposition": 'attachment; filename="text.txt"'}
        return web.Response(text=self.session.document, headers=headers)

    async def _talk(self, request: web.Request) -> web.StreamResponse:
        page = web.WebSocketResponse(timeout=1, max_msg_size=_LARGEST_MESSAGE, compress=False)
        await page.prepare(request)
        earlier, self._page = self._page, page
        async with _sender(page) as send:
            self.session.connect(send)
            try:
                if earlier is not None:
                    await earlier.close(message=b"The session has moved to another tab.")
                async for message in page:
                    if message.type is WSMsgType.TEXT and self._page is page:
                        self.session.receive(message.data)
            finally:
                if self._page is page:
                    self._page = None
                    self.session.connect(None)
        return page


@asynccontextmanager
async def _sender(page: web.WebSocketResponse) -> AsyncIterator[Callable[[Message], None]]:
    """Yield a function that sends messages in order, and does not wait for them to leave."""
    queue: asyncio.Queue[str] = asyncio.Queue()

    async def forward() -> None:
        with suppress(ConnectionError):
            while True:
                await page.send_str(await queue.get())

    task = asyncio.create_task(forward())
    try:
        yield lambda message: queue.put_nowait(json.dumps(message, allow_nan=False))
    finally:
        task.cancel()
