import math
from dataclasses import replace

from cluster.backlog import MAX_BATCH, MAX_DEATHS, Backlog
from tests.test_cluster.toy import job


def filled(*jobs):
    backlog = Backlog()
    for item in jobs:
        backlog.add(item)
    return backlog


def take(backlog, workers=1, room=math.inf):
    return [entry.job.key for entry in backlog.take(0.5, workers, room)]


def test_long_jobs_go_first_and_alone_and_short_ones_in_batches():
    backlog = filled(*(job(key, 0.2) for key in "abc"), job("long", 5), job("longest", 50))
    assert [take(backlog) for _ in range(5)] == [["longest"], ["long"], ["a", "b"], ["c"], []]


def test_a_short_job_does_not_wait_behind_the_long_ones_of_later_turns():
    backlog = filled(job("short", 1), replace(job("later", 50), turn=1), job("long", 5))
    assert [take(backlog) for _ in range(3)] == [["long"], ["short"], ["later"]]


def test_a_batch_leaves_work_for_the_other_workers_and_is_bounded():
    assert len(take(filled(*(job(n, 1e-6) for n in range(40))), workers=4)) == 10
    assert len(take(filled(*(job(n, 1e-6) for n in range(3 * MAX_BATCH))))) == MAX_BATCH


def test_a_job_waits_for_memory_without_holding_up_the_rest():
    backlog = filled(job("big", 9, memory=100), job("small", 1, memory=10))
    assert take(backlog, room=50) == ["small"]
    assert take(backlog, room=50) == []
    assert take(backlog, room=100) == ["big"]


def test_only_a_job_that_died_alone_is_blamed():
    backlog = filled(job("killer", 0.1), job("bystander", 0.1))
    assert backlog.lose(backlog.take(0.5, 1, math.inf)) == []
    spent = [backlog.lose(backlog.take(0.5, 1, math.inf)) for _ in range(MAX_DEATHS)]
    assert [[entry.job.key for entry in entries] for entries in spent] == [[], [], ["killer"]]
    assert take(backlog) == ["bystander"]
    assert len(backlog) == 1


def test_a_cancelled_job_is_not_handed_out_or_retried():
    backlog = filled(job("running", 9), job("waiting", 1))
    running = backlog.take(0.5, 1, math.inf)
    backlog.close("running")
    backlog.close("waiting")
    backlog.lose(running)
    assert (take(backlog), len(backlog)) == ([], 0)


def test_tiny_jobs_ask_the_autoscaler_for_little():
    assert round(filled(*(job(n, 1e-3) for n in range(10_000))).demand) == 0
    assert filled(*(job(n, 3600) for n in range(50))).demand == 50
