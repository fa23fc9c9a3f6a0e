"""Runtally's server and its peers', each on loopback and in an empty folder."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

START_WITHIN_S = 180

os.environ.update(
    DO_NOT_TRACK="true",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR="false",
    MLFLOW_HTTP_REQUEST_MAX_RETRIES="0",
    MLFLOW_LOGGING_LEVEL="ERROR",
    MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT="true",
    NO_PROXY="127.0.0.1",
)


@dataclass
class Server:
    port: int
    process: subprocess.Popen[bytes]
    folder: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def memory_mib(self) -> float:
        """Of all its processes, where pages that they share count once."""
        total_kib = 0
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if os.getsid(int(process.name)) == self.process.pid:
                    lines = (process / "smaps_rollup").read_text().splitlines()
                    total_kib += sum(int(it.split()[1]) for it in lines if it.startswith("Pss:"))
            except OSError:
                continue
        return total_kib / 1024

    def wait_until_healthy(self, path: str) -> None:
        deadline = time.monotonic() + START_WITHIN_S
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                urllib.request.urlopen(f"{self.url}{path}", timeout=5).close()
                return
            except OSError:
                time.sleep(0.02)
        raise RuntimeError(f"the server did not start: {(self.folder / 'log').read_text()}")

    def stop(self) -> None:
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGTERM)
            self.process.wait()


@contextmanager
def started(command: list[str], health: str = "/health", port: int = 0) -> Iterator[Server]:
    """Runs `command` in a new folder, with `port` or else a free one for `PORT`."""
    with socket.create_server(("127.0.0.1", port)) as probe:
        port = probe.getsockname()[1]
    with TemporaryDirectory() as folder, open(Path(folder, "log"), "wb") as log:
        words = [word.replace("PORT", str(port)) for word in command]
        process = subprocess.Popen(
            words, cwd=folder, stdout=log, stderr=log, start_new_session=True
        )
        server = Server(port, process, Path(folder))
        try:
            server.wait_until_healthy(health)
            yield server
        finally:
            server.stop()


def runtally_command(program: str) -> list[str]:
    return [program, "--store", "store", "serve", "--listen", "127.0.0.1:PORT"]


def mlflow_command() -> list[str]:
    place = ["--host", "127.0.0.1", "--port", "PORT", "--backend-store-uri", "sqlite:///mlflow.db"]
    return [sys.executable, "-m", "mlflow", "server", *place]
