import pytest

from cluster.actor import Actor, JobError, Start
from tests.test_cluster.toy import job


def start(state=None, **payload):
    return Start(job(0).entry, payload, state, 0)


def test_a_slice_stops_at_the_first_unfinished_job_and_the_next_goes_on_with_it():
    actor = Actor()
    reply = actor.work([start(), start(b"10", target=12), start()], 60)
    assert ([report["count"] for report in reply.reports], reply.unfinished) == ([1, 11], True)
    assert actor.save() == b"11"
    reply = actor.work([], 60)
    assert (reply.reports[0]["count"], reply.unfinished, actor.save()) == (12, False, None)


def test_jobs_past_the_deadline_are_not_started():
    assert len(Actor().work([start(), start()], 0).reports) == 1


@pytest.mark.parametrize(
    ("mishap", "cause"), [("raise", "ValueError: no luck"), ("exit", "SystemExit: 3")]
)
def test_an_error_ends_only_its_own_job(mishap, cause):
    error, after = Actor().work([start(mishap=mishap), start()], 60).reports
    assert isinstance(error, JobError)
    assert error.cause == cause
    assert "toy.py" in error.trace
    assert after["count"] == 1


def test_a_flood_of_output_is_cut_short():
    printed = Actor().work([start(say="x" * 10**6), start(say="y")], 60).printed
    assert len(printed) < 20_000
    assert printed.endswith("x [more was printed]\n")
