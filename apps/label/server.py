"""Start MONAI Label's server with this project's app, and stop all that it has started."""

import ipaddress
import json
import logging
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.results.output_folder import check_output_folder

from .models import WORK_FOLDER, find_models, log

_MAIN = b'''"""MONAI Label looks for its app here. Written by `brainbundles label`."""

from brainbundles.label.app import App  # noqa: F401
'''


def serve(scans: Path, bundles: Sequence[str], host: str, port: int) -> None:
    """Serves until SIGINT or SIGTERM. Port 0 is any free one."""
    if not scans.is_dir():
        raise UsageError(f"{scans}: no such folder; name the folder of scans")
    if not os.access(scans, os.W_OK):
        raise UsageError(f"{scans} cannot be written to, and labels are kept there; serve a copy")
    work = check_output_folder(scans.resolve() / WORK_FOLDER)
    roots = [str(model.root) for model in find_models(bundles, work).values()]
    if not find_spec("monailabel"):
        raise UsageError("MONAI Label is not in this environment, as it needs its own; run: make label SCANS=FOLDER")
    with _listen(host, port) as listener, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        write_if_changed(work / "main.py", _MAIN)
        address, port = listener.getsockname()[:2]
        url = f"http://{f'[{address}]' if ':' in address else address}:{port}"
        # MONAI Label reads these when it is imported, here and in the process of each task.
        os.environ.update(
            MONAI_LABEL_APP_DIR=str(work),
            MONAI_LABEL_STUDIES=str(work.parent),
            MONAI_LABEL_APP_CONF=json.dumps({"bundles": json.dumps(roots)}),
            MONAI_LABEL_SERVER_PORT=str(port),
            MONAI_LABEL_SESSION_PATH=str(work / "sessions"),
        )
        os.environ.setdefault("MONAI_LABEL_CORS_ORIGINS", json.dumps([url]))  # or any web page could read the scans
        os.environ.setdefault("PYTHONPATH", "")  # it starts no task without
        if not ipaddress.ip_address(address).is_loopback:
            print(f"warning: whoever reaches {url} can read your files and change labels: no login", file=sys.stderr)
        _run(listener, url, work)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise UsageError(f"cannot listen on {host}, port {port}: {error.strerror}; choose another") from error


def _run(listener: socket.socket, url: str, work: Path) -> None:
    import uvicorn
    from monailabel.interfaces.utils.app import app_instance
    from monailabel.utils.async_tasks.utils import background_executors, stop_background_task

    (work / "logs").mkdir(exist_ok=True)
    handlers = (logging.StreamHandler(), logging.FileHandler(work / "logs" / "app.log", encoding="utf-8"))
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING, handlers=handlers, force=True)
    for logger in (log, logging.getLogger("task_train"), logging.getLogger("task_batch_infer")):
        logger.setLevel(logging.INFO)
    logging.getLogger("timeloop").disabled = True  # it sets its own level, and tells only of starting

    config = uvicorn.Config("monailabel.app:app", log_config=None, access_log=False)
    config.load()
    del os.environ["MONAI_LABEL_CORS_ORIGINS"]  # a task's process fails to log this setting, and does not need it
    app = app_instance()
    info = app.info()  # opens every bundle, so that a broken one is told of now
    counts = info["datastore"]
    print(f"Models: {', '.join(info['models'])}")
    print(f"Serving {counts['total']} scans, {counts['completed']} labelled, at {url}", flush=True)
    try:
        uvicorn.Server(config).run([listener])
    finally:
        for method, executor in background_executors.items():
            executor.shutdown(wait=False, cancel_futures=True)
            stop_background_task(method)
        app_instance().close()
