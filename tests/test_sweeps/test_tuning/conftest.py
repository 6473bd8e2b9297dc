from tests.test_sweeps.test_execution.own_code import run

__all__ = ["run"]
