import cluster
from tests.test_cluster.toy import job


def test_an_inline_pool_saves_resumes_fails_and_cancels(tmp_path):
    state = tmp_path / "state"
    state.write_text("3")
    pool = cluster.InlinePool(save_every=0)
    pool.submit([job("long", 9, state_file=str(state), target=5), job("bad", mishap="raise")])
    pool.submit([job("dropped", 0.1)])
    pool.cancel(["dropped"])
    events = [event for _ in range(5) for event in pool.poll(0.0) if hasattr(event, "key")]
    assert [(type(event).__name__, event.key) for event in events] == [
        ("Progress", "long"),
        ("Saved", "long"),
        ("Finished", "long"),
        ("Failed", "bad"),
    ]
    assert (events[1].state, events[3].cause) == (b"4", "ValueError: no luck")
