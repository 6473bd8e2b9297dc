"""The worker's side of a run, without Ray."""

import pickle
import pickletools

import pytest

import adaq
from sweeps.driver.shipping import Shipper
from sweeps.plan import Group
from sweeps.store.packing import cut_curve
from sweeps.worker import calls
from sweeps.worker import run_task as worker
from sweeps.worker.messages import RunProgress, RunRequest, decode, encode
from tests.test_sweeps.store_support import ridge, rows

GROUP = ridge(episodes=3000, horizon=2, noise="bernoulli")
AMPLE = 2**40


def task(group=GROUP, seed=0, state=None, until=None, memory=AMPLE, limit=None):
    shipper = Shipper(None, [group])
    models = shipper.pack(group.problem), shipper.pack(group.agent)
    request = RunRequest(*models, group.episodes, seed, until or group.episodes, limit)
    return worker.RunTask(encode(request), state, memory)


def finish(run):
    while not run.advance(0):
        pass
    return decode(run.report())


@pytest.mark.parametrize("chunk", [1, 7, 1000, 10**6])
def test_any_chunk_size_gives_the_librarys_curve(monkeypatch, chunk):
    monkeypatch.setattr(worker, "_FIRST_CHUNK", chunk)
    monkeypatch.setattr(worker, "_GROWTH", 1)
    assert finish(task())[1] == rows(GROUP, 0)


def test_a_run_that_moves_to_a_new_worker_after_every_chunk_ends_the_same():
    run, moves = task(), 0
    while not run.advance(0):
        episode = decode(run.report())[1]
        run, moves = task(state=run.save()), moves + 1
        assert decode(run.report()) == RunProgress((), episode)
    assert moves > 100
    assert decode(run.report())[1] == rows(GROUP, 0)


def test_a_run_that_stops_early_hands_over_its_rows_and_a_state():
    _, early, seconds, state, *_ = finish(task(until=256))
    assert early == cut_curve(rows(GROUP, 0), 0, 256)
    later = task(state=state)
    assert decode(later.report()) == RunProgress((), 256)
    _, whole, total, state, *_ = finish(later)
    assert (whole, state) == (rows(GROUP, 0), None)
    assert total > seconds
    assert finish(task(state=later.save(), until=256))[1] == early


@pytest.mark.parametrize("fault", ["cut short", "one bit", "other seed", "other code", "empty"])
def test_a_state_that_does_not_fit_is_set_aside_with_a_note(monkeypatch, fault):
    state = finish(task(seed=int(fault == "other seed"), until=256))[3]
    state = {
        "cut short": state[:-9],
        "one bit": state[:-1] + bytes([state[-1] ^ 1]),
        "empty": b"",
    }.get(fault, state)
    if fault == "other code":
        monkeypatch.setattr(adaq.Ridge, "_revision", 2)
    notes, curve, *_ = finish(task(state=state))
    assert curve == rows(GROUP, 0)
    assert "starts again" in notes[0]


def test_a_run_stops_at_the_memory_that_the_pool_allows_it():
    with pytest.raises(adaq.RunError, match="out of memory"):
        finish(task(memory=100))


class Hoarder(adaq.Agent):
    def setup(self, task):
        self.kept = set()

    def act(self, stage, state, rng):
        return 0.5

    def observe(self, stage, state, action, reward, next_state):
        self.kept.add(bytes([len(self.kept) % 256, len(self.kept) // 256]) * 200_000)


def test_a_memory_limit_counts_what_an_agent_keeps_in_python_objects():
    group = Group(adaq.Ridge(), Hoarder(), 3000, range(1))
    with pytest.raises(adaq.RunError, match=r"out of memory at .* its limit is 10 MB"):
        finish(task(group, limit=10**7))


def test_a_run_too_large_to_save_goes_on_unsaved_with_a_note(monkeypatch):
    monkeypatch.setattr(worker.MemoryWatch, "has_room_for", lambda *_: False)
    run = task()
    assert run.save() is None
    (note,), curve, *_ = finish(run)
    assert ("too large to save" in note, curve) == (True, rows(GROUP, 0))


def test_a_worker_with_other_code_than_the_drivers_refuses_to_run():
    code = decode(Shipper(None, []).pack(GROUP.problem))._replace(version="2")
    with pytest.raises(adaq.RunError, match="copy of ridge is not the driver's"):
        calls.measure(encode(code), (), 10)


def test_a_fact_that_cannot_be_measured_is_a_note_and_spares_the_others(monkeypatch):
    monkeypatch.setattr("sweeps.measurements._remembered", lambda *_: 1 / 0)
    (note,), facts = calls.measure(Shipper(None, []).pack(adaq.Ridge()), (1000,), 1000)
    assert note.startswith("ridge: its zooming dimension was not measured: ZeroDivisionError: ")
    assert facts == {"gap_error": 0.0}


def test_what_passes_through_the_relay_names_none_of_our_classes():
    code = Shipper(None, []).pack(GROUP.problem)
    run = task(until=256)
    early = run.report()
    finish(run)
    for encoded in (encode(RunRequest(code, code, 9, 0, 9, None)), early, run.report()):
        assert not [
            op for op, _, _ in pickletools.genops(pickle.dumps(encoded)) if "GLOBAL" in op.name
        ]
