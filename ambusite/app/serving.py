"""`ambusite serve`."""

import contextlib
import os
import secrets
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import uvicorn

from ambusite.api import write_demo
from ambusite.app.guards import Guarded
from ambusite.app.library import Library
from ambusite.app.routes import Endpoints
from ambusite.app.working import Options, Shared
from ambusite.arguments import require_whole
from ambusite.service.processes import cores_for
from ambusite.stages.effort import effort_named
from ambusite.storage.results import STUDIES, default_folder
from ambusite.storage.study_drafts import EARLIER
from ambusite.study.loading import load_study
from sim.errors import InputError

_LOOPBACK = "127.0.0.1"


def serve(
    *,
    study: Path | None,
    demo: bool,
    port: int,
    browser: bool,
    out: Path | None,
    effort: str,
    seed: int,
    jobs: int | None,
) -> None:
    """Serve the page until Ctrl-C. The first line on standard output is its address."""
    options = Options(effort_named(effort), require_whole("seed", seed, 0), cores_for(jobs))
    if demo and study:
        raise InputError("Name a study, or ask for --demo, but not both.")
    with contextlib.ExitStack() as held:
        listener = held.enter_context(_listening(port))
        if demo:
            out = out or Path("ambusite-demo")
            study = _demo(out, seed)
        root = out / "studies" if out and study else out or STUDIES
        library = Library(root, options, held)
        if study:
            library.first = library.add(study, out or default_folder(load_study(study)))
            fits = library.screens(library.first).workspace.fits
            Shared(lambda workers: fits.reference(fits.own, workers), 1)
        else:
            library.first = library.unfinished()
        written = any(Path(entry.study).exists() for entry in library.entries().values())
        page = "workspace" if study else "studies" if written else "set-up"

        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        address = f"http://{_LOOPBACK}:{port}/?token={token}"
        print(address, flush=True)
        print("Only this computer can open that address. Ctrl-C stops it.", file=sys.stderr)
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(
            Guarded(Endpoints(library, token, page).app(), port, token),
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_level="critical",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        uvicorn.Server(config).run([listener])


def _demo(out: Path, seed: int) -> Path:
    """The synthetic county's study file. One that was changed on the page is left as it is."""
    if (out / "app" / EARLIER).exists() and (study := out / "inputs" / "study.toml").exists():
        return study
    print("Writing the synthetic county...", file=sys.stderr, flush=True)
    return write_demo(out, "default", seed)


def _listening(port: int) -> socket.socket:
    # asyncio sends small replies at once only on a socket that names its protocol.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if os.name == "posix":  # On Windows, this would let another program take the port.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((_LOOPBACK, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise InputError(f"Port {port} cannot be used: {error.strerror}. Choose another.") from None
    return listener
