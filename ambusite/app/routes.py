"""The app's addresses, all but the first of which start with the token."""

from collections.abc import Iterator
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
from ambusite.app.library import Library, Screens
from ambusite.app.pages import actions, html
from ambusite.app.released_set_up import ReleasedSetUp
from ambusite.app.set_up.screen import SetUp
from ambusite.app.uploads import KINDS
from ambusite.app.working import Stream
from ambusite.app.workspace import Workspace
from ambusite.results.base import Json
from sim.errors import InputError, StorageError
from sim.workers import Workers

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
_SCREENS = Workspace, SetUp, Library, ReleasedSetUp
_GONE = "The page is out of date. Reload it."


@dataclass(frozen=True)
class Endpoints:
    """Serves a library's studies. A request names its study, or else means the first one."""

    library: Library
    token: str
    first_page: str

    def app(self) -> Starlette:
        behind_token = [
            Route("/static/{name}", self._static),
            Route("/files/{name:path}", self._file),
            Route("/ask/{name}", self._ask, methods=["POST"]),
            Route("/upload/{batch}", self._upload, methods=["PUT", "DELETE"]),
        ]
        return Starlette(
            routes=[Route("/", self._page), Mount(f"/{self.token}", routes=behind_token)],
            exception_handlers=dict.fromkeys((InputError, StorageError), _refusal),
        )

    def _screens(self, request: Request) -> Screens:
        return self.library.screens(request.query_params.get("study", ""))

    def _page(self, request: Request) -> Response:
        query, fault = request.query_params, ""
        study, page = query.get("study", self.library.first), query.get("page", self.first_page)
        try:
            if page != "studies" and study:
                written = self.library.screens(study).workspace.study.exists()
                editing = query.get("page") == "set-up" or not written
                page = "set-up" if editing else "workspace"
            else:
                page = "studies"
        except (InputError, StorageError) as error:
            page, fault = "studies", str(error)
        limit = {"most_bytes": MOST_UPLOAD_BYTES, "too_large": TOO_LARGE}
        return HTMLResponse(html(page, token=self.token, study=study, fault=fault, **limit))

    def _static(self, request: Request) -> Response:
        if not (path := _STATIC.get(request.path_params["name"])):
            return Response(status_code=404)
        return FileResponse(path, media_type=_TYPES[path.suffix])

    def _file(self, request: Request) -> Response:
        known = self._screens(request).workspace.outputs.files()
        if not (path := known.get(request.path_params["name"])):
            return Response(status_code=404)
        if path.suffix == ".html":
            return FileResponse(path, headers=REPORT_HEADERS, media_type="text/html")
        return FileResponse(path, filename=path.name, media_type="application/octet-stream")

    async def _ask(self, request: Request) -> Response:
        name, revision = request.path_params["name"], request.query_params.get("revision")
        if not (kind := next((k for k in _SCREENS if name in actions(k)), None)):
            return JSONResponse({"error": _GONE}, 404)
        method = actions(kind)[name]
        try:
            given = method.request.model_validate_json(await request.body())
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"])) or "the request"
            return JSONResponse({"error": f"{where}: {problem['msg']}."}, 400)
        except ClientDisconnect:
            return Response(status_code=400)

        def work(workers: Workers) -> Iterator[Json]:
            screen: object = self.library
            if kind is ReleasedSetUp:
                screen = ReleasedSetUp(self.library)
            elif kind is SetUp:
                screen = self._screens(request).set_up
            elif kind is Workspace:
                screen = workspace = self._screens(request).workspace
                if revision and not method.any_revision:
                    workspace.require_revision(revision)
            yield from method(screen, given, workers)

        return Stream(work, self.library.options.jobs)

    async def _upload(self, request: Request) -> Response:
        screens, query, batch = (
            self._screens(request),
            request.query_params,
            request.path_params["batch"],
        )
        is_input = query.get("page") == "set-up" and request.method == "PUT"  # None is deleted.
        if batch in KINDS and not (is_input := not screens.workspace.study.exists()):
            raise InputError("This page takes no such file.")
        uploads = screens.set_up.uploads if is_input else screens.workspace.uploads
        try:
            if request.method == "DELETE":
                uploads.clear(batch)
            else:
                await uploads.receive(batch, query.get("name", ""), request.stream())
        except ClientDisconnect:
            return Response(status_code=400)
        return JSONResponse({})


def _refusal(request: Request, error: Exception) -> Response:
    return JSONResponse({"error": str(error)}, 400)
