"""Tracking to a server, which is a mock on this machine."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from penny_locc.tracking.content import RunContent
from penny_locc.tracking.recorder import recorder
from penny_locc.tracking.study_log import StudyLog
from tests.studies.helpers import empty_folder  # noqa: F401

RUN = {"run_id": "0" * 32, "experiment_id": "1", "run_name": "Ж", "lifecycle_stage": "active"}
ANSWERS = {
    "experiment": {"experiment_id": "1", "name": "Ж", "lifecycle_stage": "active"},
    "run": {"info": RUN},
    "run_info": RUN,
}


def test_a_run_ends_although_the_pipes_are_not_utf_8(monkeypatch):
    statuses = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
            if self.path.endswith("runs/update"):
                statuses.append(request["status"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(ANSWERS).encode())

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")  # a new setting starts a new process
        log = StudyLog("Ж")
        try:
            run_id = log.wait(log.finish(log.start("Ж", RunContent()), RunContent()))
        finally:
            recorder(log.location).close()
            server.shutdown()
    assert (log.fault, run_id, statuses) == (None, RUN["run_id"], ["FINISHED"])
