"""A second process that loads MLflow and makes its tables while the command works, and then does the logging.

It touches no file and no server until it is given a record.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rereserve.tracking.client import Delivery, Receipt, deliver
from rereserve.tracking.store import POOL_CLASS, STORE, empty_store, subdued

_waiting: list["subprocess.Popen[bytes]"] = []
_CLOSING_SECONDS = 5
# MLflow loads these if it finds them, for data sets and signatures, of which we log none.
_UNNEEDED = ("pandas", "pyarrow", "scipy")


@contextmanager
def preparing(runs: Path) -> Iterator[None]:
    """Have a worker wait for the first record of the block, if there is anything to gain."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores > 1 and "mlflow" not in sys.modules:
        command = [sys.executable, "-P", "-m", __name__, str(runs)]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        with suppress(OSError):
            _waiting.append(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=variables)
            )
    try:
        yield
    finally:
        if _waiting:
            with _waiting.pop() as unused:
                unused.kill()


def hand_over(delivery: Delivery) -> Receipt:
    """Deliver through the waiting worker, or in this process if there is none or it has died."""
    if _waiting:
        with _waiting.pop() as worker:
            try:
                answer = worker.communicate(pickle.dumps(delivery))[0]
            except KeyboardInterrupt:
                # Ctrl+C reaches the worker too, which closes its runs.
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(_CLOSING_SECONDS)
                worker.kill()
                raise
        if worker.returncode == 0:
            receipt: Receipt = pickle.loads(answer)
            return receipt
    return deliver(delivery)


def _work(runs: Path) -> None:
    gc.disable()
    # The answer gets a pipe of its own, so that nothing which a library prints can spoil it.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.modules.update(dict.fromkeys(_UNNEEDED))  # type: ignore[arg-type]
    with subdued():
        import mlflow

        if not os.environ.get("MLFLOW_TRACKING_URI"):
            import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
            from sqlalchemy.orm import configure_mappers

            # This process ends after one record, so it can keep its connection, which saves a quarter of the time.
            os.environ.setdefault(POOL_CLASS, "QueuePool")
            configure_mappers()
            if not (runs / STORE).exists():
                empty_store()
    for name in _UNNEEDED:
        del sys.modules[name]
    gc.freeze()
    gc.enable()
    with answer:
        pickle.dump(deliver(pickle.load(sys.stdin.buffer)), answer)
    # Taking MLflow's modules apart would only keep the command waiting.
    os._exit(0)


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
