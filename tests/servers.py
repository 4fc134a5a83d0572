"""Real servers for tests and benchmarks, on loopback."""

import contextlib
import http.server
import os
import re
import signal
import threading
from dataclasses import dataclass, field


@dataclass
class Site:
    url: str = ""
    requests: list = field(default_factory=list)
    """The size of each reply's body."""
    honours_ranges: bool = True
    failures: list = field(default_factory=list)
    """What the next requests get instead: a status, or "cut" for half of the reply."""


@contextlib.contextmanager
def serve(folder):
    """Serve the files of `folder` over HTTP, with ranges."""
    site = Site()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            failure = site.failures.pop(0) if site.failures else None
            path = folder / self.path.lstrip("/").partition("?")[0]
            if isinstance(failure, int) or not path.is_file():
                site.requests.append(0)
                self.send_error(failure or 404)
                return
            status = path.stat()
            wanted = site.honours_ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            start, stop = (
                (int(wanted[1]), min(int(wanted[2]) + 1, status.st_size)) if wanted else (0, status.st_size)
            )
            with path.open("rb") as file:
                file.seek(start)
                body = file.read(stop - start)
            site.requests.append(len(body))
            self.send_response(206 if wanted else 200)
            if wanted:
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{status.st_size}")
            self.send_header("ETag", f'"{status.st_ino}-{status.st_mtime_ns}"')
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            with contextlib.suppress(ConnectionError):
                self.wfile.write(body[: len(body) // 2] if failure else body)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01})
        thread.start()
        try:
            yield site
        finally:
            server.shutdown()
            thread.join()


def dask_cluster():
    """A scheduler with two worker processes."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )


def killer(cluster):
    """A progress callback that kills one of the cluster's workers, once."""
    victims = [next(iter(cluster.workers.values())).pid]
    return lambda *_: victims and os.kill(victims.pop(), signal.SIGKILL)
