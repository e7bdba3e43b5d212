"""Runs the tasks of a study on the workers of a Dask scheduler."""

import logging
import pickle
import queue
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from gridchorus._errors import InputError, import_extra
from gridchorus._studies.local import DIED
from gridchorus._studies.tasks import Outcome, Task
from gridchorus_wire.participant import Failure

PATIENCE = 60.0
"""A study waits for this many seconds while the scheduler has no worker."""


class Cluster:
    def __init__(self, address: str) -> None:
        self._distributed = import_extra("distributed", "sweep")
        # Whatever goes wrong for a task is reported with that task.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = self._distributed.Client(address, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: cannot connect ({error}); "
                "give the address that `dask scheduler` prints, like tcp://host:8786"
            ) from None
        self._starts = f"gridchorus-starts-{uuid.uuid4().hex}"
        """Under this key of the scheduler's metadata, workers note each start of a task."""

    def results(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Outcome | str]]:
        """Yields the name of each task as it finishes, with its outcome or the reason that it has none."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        waiting: dict[Any, str] = {}

        def submit(*names: str) -> None:
            # They go as bytes, since Dask would take a dataclass apart to look for its own keys in it.
            packed = [pickle.dumps(tasks[name]) for name in names]
            futures = self._client.map(
                _work, names, packed, key="gridchorus-run", pure=False, starts=self._starts
            )
            waiting.update(zip(futures, names, strict=True))
            for future in futures:
                future.add_done_callback(finished.put)

        submit(*tasks)
        had_workers = time.monotonic()
        while waiting:
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                if self._has_workers():
                    had_workers = time.monotonic()
                elif time.monotonic() > had_workers + PATIENCE:
                    raise Failure(f"the scheduler has had no worker for {PATIENCE:g} s; start one") from None
                continue
            if future.status == "cancelled":
                raise Failure("lost the scheduler, or it cancelled the study; its log says why")
            try:
                outcome = future.result(timeout=PATIENCE)
            except self._distributed.KilledWorker as error:
                # Dask counts a death against every task of that worker, even one that was only queued.
                starts = self._client.get_metadata([self._starts, waiting[future]], {})
                if len(starts) <= error.allowed_failures:
                    submit(waiting.pop(future))
                    continue
                outcome = DIED
            except Exception as error:  # anything that a worker can raise
                outcome = str(error) if isinstance(error, Failure) else repr(error)
            yield waiting.pop(future), outcome

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.sync(self._client.scheduler.set_metadata, keys=[self._starts], callback_timeout=1)
        self._client.close()

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads(callback_timeout=PATIENCE))
        except Exception as error:  # a closed client raises several kinds
            raise Failure(f"lost the scheduler: {error!r}") from None


def _work(name: str, task: bytes, starts: str) -> Outcome:
    from gridchorus._studies.worker import perform

    distributed = import_extra("distributed", "sweep")
    distributed.get_client().set_metadata([starts, name, uuid.uuid4().hex], True)
    # Dask clears its own scratch folder even after a kill.
    return perform(pickle.loads(task), distributed.get_worker().local_directory)
