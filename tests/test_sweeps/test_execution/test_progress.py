import io

import pytest
from rich.console import Console

from sweeps.driver.pending_runs import PendingRuns, Submission
from sweeps.driver.progress import ProgressDisplay, TimeLeft, Workload
from sweeps.folder_status import print_failures
from sweeps.store import Failure
from tests.test_sweeps.store_support import ridge


def test_the_time_left_forgets_start_up_and_follows_a_change_of_speed():
    pace = TimeLeft()
    assert pace.seconds_left(0, 0, 10_000) is None
    assert pace.seconds_left(50, 1, 10_000) is None
    slow = [pace.seconds_left(50 + t, 1 + t, 10_000) for t in range(1, 100)]
    assert slow[-1] == pytest.approx(9900)
    fast = [pace.seconds_left(150 + t, 101 + 10 * t, 10_000) for t in range(200)]
    assert fast[-1] == pytest.approx((10_000 - 2091) / 10)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_episodes_and_time_left_and_keeps_users_text_as_text(
    capsys, monkeypatch, terminal
):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    if terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")  # For Rich 13.
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    display = ProgressDisplay(shown=True)
    display.update("[/red]", Workload(1, 2.5e6, 1), Workload(4, 1e7, 4), 125, workers=2)
    for _ in range(2):
        display.note("[bold]note\x1b]0;title")
    display.close()
    out, err = capsys.readouterr()
    assert out == ""
    assert "[/red]" in err
    assert "2.5M/10M episodes, 1/4 runs, 2 workers, 2 min 5 s left" in err
    assert err.count("[bold]note\\x1b]0;title") == 1
    assert ("━" in err) == terminal


def test_few_pending_runs_are_open_at_a_time_and_the_counts_come_out_even():
    pending, group = PendingRuns(), ridge(range(10))
    first, twin, pruned = (
        Submission(n, group, until, 2.0, 0, None) for n, until in enumerate([50, 50, 99])
    )
    pending.add(first, [0, 1])
    pending.add(twin, [1])
    pending.add(pruned, range(10))
    keys = [key for key, _, _ in pending.start(limit=4)]
    assert (len(keys), len(pending)) == (4, 13)
    pending.advance(keys[0], 25)
    pending.advance(keys[2], 10)
    assert pending.cancel(pruned) == keys[2:]
    assert (pending.done.episodes, pending.total.episodes) == (25, 150)
    assert [pending.finish(key).submissions for key in keys[:2]] == [[first], [first, twin]]
    assert (len(pending), pending.done.episodes, pending.running) == (0, 150, set())
    assert list(pending.start(limit=4)) == []


def test_failures_are_grouped_by_cause():
    failures = [Failure("c", "evaluation", seed, "[b]mine", "NaN [/x]") for seed in (5, 0, 1, 2)]
    console = Console(file=io.StringIO())
    print_failures([*failures, Failure("c", "evaluation", 9, "other", "too big")], console)
    assert console.file.getvalue().splitlines()[:4] == [
        "4 runs failed: NaN [/x]",
        "  [b]mine, seeds 0-2, 5",
        "1 run failed: too big",
        "  other, seed 9",
    ]
