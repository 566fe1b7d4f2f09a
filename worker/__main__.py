"""`rankmerit worker` runs this, with the number of processes as its argument."""

import os
import socket
import sys

from worker.tasks import celery

options = ["--without-gossip", "--without-mingle", "--without-heartbeat", f"--concurrency={sys.argv[1]}"]
celery.worker_main(["--quiet", "worker", f"--hostname=rankmerit-{os.getpid()}@{socket.gethostname()}", *options])
