"""A pool that works in the test's own process, for tests of what a session decides."""

import pkgutil
import traceback

import cluster


class InlinePool:
    def __init__(self, *_, **__):
        self._jobs = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def submit(self, jobs):
        self._jobs += jobs

    def cancel(self, keys):
        self._jobs = [job for job in self._jobs if job.key not in keys]

    def drain(self, timeout):
        return []

    def poll(self, timeout):
        return [cluster.Workers(1), self._work(self._jobs.pop(0))] if self._jobs else []

    def _work(self, job):
        try:
            task = pkgutil.resolve_name(job.entry)(job.payload, job.read_state(), 2**40)
            while not task.advance(1.0):
                pass
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            return cluster.Failed(job.key, cause, traceback.format_exc())
        return cluster.Finished(job.key, task.report())
