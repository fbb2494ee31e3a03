"""The app's addresses, all but the first of which start with the token."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from xstatic.pkg import leaflet

from ambusite.app.guards import MOST_UPLOAD_BYTES, REPORT_HEADERS, TOO_LARGE
from ambusite.app.pages import called, html
from ambusite.app.setting_up import SetUp
from ambusite.app.working import Stream
from ambusite.app.workspace import Workspace
from sim.errors import InputError, StorageError

# Windows would take the types from its registry, which may have them wrong.
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_OWN = Path(str(files("ambusite")))
_STATIC = {
    path.name: path
    for path in (
        *(_OWN / "app" / "static").iterdir(),
        _OWN / "reporting" / "templates" / "report.css",
        *(Path(leaflet.BASE_DIR) / f"leaflet{suffix}" for suffix in _TYPES),
    )
    if path.suffix in _TYPES
}
_GONE = "The page is out of date. Reload it."


@dataclass(frozen=True)
class Endpoints:
    """Serves a study's workspace, or the set-up until that has made one."""

    first: Workspace | SetUp
    token: str

    @property
    def screen(self) -> Workspace | SetUp:
        return (self.first.workspace or self.first) if isinstance(self.first, SetUp) else self.first

    def app(self) -> Starlette:
        behind_token = [
            Route("/static/{name}", self._static),
            Route("/files/{name:path}", self._file),
            Route("/ask/{name}", self._ask, methods=["POST"]),
            Route("/upload/{kind}", self._upload, methods=["PUT", "DELETE"]),
        ]
        return Starlette(
            routes=[Route("/", self._page), Mount(f"/{self.token}", routes=behind_token)]
        )

    def _page(self, request: Request) -> Response:
        limit = {"most_bytes": MOST_UPLOAD_BYTES, "too_large": TOO_LARGE}
        return HTMLResponse(html(self.screen.page, base=f"/{self.token}", **limit))

    def _static(self, request: Request) -> Response:
        if not (path := _STATIC.get(request.path_params["name"])):
            return Response(status_code=404)
        return FileResponse(path, media_type=_TYPES[path.suffix])

    def _file(self, request: Request) -> Response:
        known = screen.files() if isinstance(screen := self.screen, Workspace) else {}
        if not (path := known.get(request.path_params["name"])):
            return Response(status_code=404)
        if path.suffix == ".html":
            return FileResponse(path, headers=REPORT_HEADERS, media_type="text/html")
        return FileResponse(path, filename=path.name, media_type="application/octet-stream")

    async def _ask(self, request: Request) -> Response:
        try:
            work = called(self.screen, request.path_params["name"], await request.body())
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"])) or "the request"
            return JSONResponse({"error": f"{where}: {problem['msg']}."}, 400)
        except ClientDisconnect:
            return Response(status_code=400)
        return (
            Stream(work, self.screen.options.jobs) if work else JSONResponse({"error": _GONE}, 404)
        )

    async def _upload(self, request: Request) -> Response:
        uploads, kind = self.screen.uploads, request.path_params["kind"]
        try:
            if request.method == "DELETE":
                uploads.clear(kind)
            else:
                await uploads.receive(kind, request.query_params.get("name", ""), request.stream())
        except (InputError, StorageError) as error:
            return JSONResponse({"error": str(error)}, 400)
        except ClientDisconnect:
            return Response(status_code=400)
        return JSONResponse({})
