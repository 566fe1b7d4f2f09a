"""`rankmerit worker` runs this, with the number of processes as its argument."""

import os
import socket
import sys
import warnings

from worker.tasks import celery

# Celery objects to root for fear of pickled messages, and we accept only JSON.
warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
options = ["--without-gossip", "--without-mingle", "--without-heartbeat", f"--concurrency={sys.argv[1]}"]
celery.worker_main(["--quiet", "worker", f"--hostname=rankmerit-{os.getpid()}@{socket.gethostname()}", *options])
