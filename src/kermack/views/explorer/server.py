"""The explorer's web server: the page's files, and the session's answers as JSON, for this machine alone."""

from __future__ import annotations

import asyncio
import errno
import json
import re
import socket
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bokeh.util.paths import static_path
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, Finish, RequestHandler

from kermack.errors import KermackError
from kermack.views.explorer.limits import MOST_TEXT
from kermack.views.explorer.session import Session

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8927

# Any port will do, so that the page also works through a forwarded one.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
# Not from the mimetypes module, which on Windows reads the registry and may call a script plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # BokehJS styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def serve(session: Session, port: int | None, ready: Callable[[str], None]) -> None:
    """Serve until interrupted. `ready` is given the page's address once it can be opened."""
    sockets = _listen(port)
    # One worker, so that however many pages are open, one bounded piece of work runs at a time.
    worker = ThreadPoolExecutor(1, thread_name_prefix="explorer")

    async def run() -> None:
        application = Application(
            [
                (r"/api/(\w+)", _Question, {"session": session, "worker": worker}),
                (r"/(.*)", _File, {"files": _files()}),
            ],
            log_function=lambda handler: None,
        )
        # JSON may spend six bytes on a character.
        HTTPServer(application, max_body_size=8 * MOST_TEXT).add_sockets(sockets)
        ready(f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/")
        await asyncio.Event().wait()

    try:
        asyncio.run(run())
    finally:
        session.close()
        worker.shutdown(cancel_futures=True)
        for listener in sockets:
            listener.close()


def _listen(port: int | None) -> list[socket.socket]:
    try:
        return bind_sockets(USUAL_PORT if port is None else port, LOOPBACK, socket.AF_INET)
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = "it is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise KermackError(
            f"Cannot listen on port {port}: {cause}. "
            "Choose another with --port, or leave --port out to take a free one."
        ) from error


def _files() -> dict[str, Path]:
    """All that is served, by address. A request picks from this table and never spells a path."""
    page = Path(__file__).with_name("page")
    return {
        "": page / "index.html",
        **{path.name: path for path in page.iterdir() if path.suffix in _TYPES},
        **{f"bokeh/{name}": static_path() / "js" / name for name in ("bokeh.min.js", "bokeh-api.min.js")},
    }


class _Local(RequestHandler):
    """Refuses other sites' pages, including those whose name has been pointed at this machine."""

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host = self.request.headers.get("Host", "")
        if not _OWN_HOST.fullmatch(host):
            raise self.refusal(403, f"The explorer answers only to {LOOPBACK} and localhost.")
        if self.request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise self.refusal(403, "The explorer answers only its own page.")

    def refusal(self, status: int, message: str) -> Finish:
        self.set_status(status)
        return Finish({"error": message})

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.finish({"error": f"The explorer could not answer ({status_code}). Its terminal may say why."})


class _File(_Local):
    def initialize(self, files: dict[str, Path]) -> None:
        self._files = files

    def get(self, name: str) -> None:
        if name not in self._files:
            raise self.refusal(404, "There is no such page.")
        self.set_header("Content-Type", f"{_TYPES[self._files[name].suffix]}; charset=utf-8")
        self.write(self._files[name].read_bytes())


class _Question(_Local):
    def initialize(self, session: Session, worker: Executor) -> None:
        self._session = session
        self._worker = worker

    async def post(self, question: str) -> None:
        if question not in self._session.questions:
            raise self.refusal(404, "There is no such question.")
        # A form on another site cannot send this type.
        if self.request.headers.get("Content-Type", "").partition(";")[0] != "application/json":
            raise self.refusal(415, "Send the question as application/json.")
        try:
            fields = json.loads(self.request.body)
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise self.refusal(400, "The question must be a JSON object.")
        # A mistake in the model is an ordinary answer, not a failed request.
        self.write(await asyncio.wrap_future(self._worker.submit(self._session.answer, question, fields)))
