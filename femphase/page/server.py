"""The local server behind the page. It answers only this machine's own browser."""

import asyncio
import errno
import threading
from contextlib import suppress
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.routing import Matcher, Rule, RuleRouter

import femphase as fp
from femphase.page.page import Page
from femphase.runtime import limits
from femphase.runtime.errors import FileError

_ADDRESS, _USUAL_PORT = "127.0.0.1", 5006
# In seconds, for running work to notice that it is cancelled.
_PATIENCE = 5.0


class _OwnHost(Matcher):
    """A foreign site may point its own name at this machine, or have the browser call it."""

    def __init__(self, hosts: list[str]) -> None:
        self._hosts, self._origins = hosts, [None, *(f"http://{host}" for host in hosts)]

    def match(self, request: Any) -> dict[str, Any] | None:
        return {} if request.host in self._hosts and request.headers.get("Origin") in self._origins else None


class PageServer:
    """It runs on a thread of its own. With no port, it takes the usual one or else any that is free."""

    def __init__(self, problem: fp.Problem, example: str, port: int | None) -> None:
        self._problem, self._example, self._pages = problem, example, set[Page]()
        try:
            sockets = bind_sockets(_USUAL_PORT if port is None else port, _ADDRESS)
        except OSError as error:
            if port is not None:
                cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
                raise FileError(
                    f"The port {port} cannot be opened: {cause}. Choose another, or give none."
                ) from None
            sockets = bind_sockets(0, _ADDRESS)
        self.port: int = sockets[0].getsockname()[1]
        self._loop, self._stopping, started = asyncio.new_event_loop(), asyncio.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(sockets, started), daemon=True)
        self._thread.start()
        started.wait()

    @property
    def url(self) -> str:
        return f"http://{_ADDRESS}:{self.port}/"

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        lanes = [lane for page in list(self._pages) for lane in page.lanes]
        for lane in lanes:
            lane.cancel()
        with suppress(RuntimeError):  # It has stopped already.
            self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(_PATIENCE)
        for lane in lanes:
            lane.wait(_PATIENCE)

    def _run(self, sockets: list[Any], started: threading.Event) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve(sockets, started))
        finally:
            started.set()

    async def _serve(self, sockets: list[Any], started: threading.Event) -> None:
        hosts = [f"{name}:{self.port}" for name in (_ADDRESS, "localhost")]
        application = BokehTornado(
            {"/": Application(FunctionHandler(self._open))},
            extra_websocket_origins=hosts,
            websocket_max_message_size_bytes=3 * limits.MODEL_FILE_BYTES,
        )
        http = HTTPServer(RuleRouter([Rule(_OwnHost(hosts), application)]))
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), application, http)
        server.start()
        started.set()
        await self._stopping.wait()
        server.stop()
        await http.close_all_connections()

    def _open(self, document: Document) -> None:
        self._pages.add(page := Page(document, self._problem, self._example))

        def close(context: object) -> None:
            self._pages.discard(page)
            for lane in page.lanes:
                lane.cancel()

        document.on_session_destroyed(close)
