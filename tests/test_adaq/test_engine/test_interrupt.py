import subprocess
import sys

SCRIPT = """
import adaq
adaq.simulate(adaq.Ridge(), adaq.Adaptive(), 10, 0)
from numba.core.registry import cpu_target
engine = cpu_target.target_context.codegen()._engine._ee
real = engine._object_cache_getbuffer
def hit(module):
    engine._object_cache_getbuffer = real
    raise KeyboardInterrupt
engine._object_cache_getbuffer = hit
try:
    adaq.simulate(adaq.Ridge(), adaq.Inheriting(), 10, 0)
except KeyboardInterrupt:
    print("interrupted")
print(adaq.simulate(adaq.Ridge(), adaq.Inheriting(), 10, 0)["regret"][-1] > 0)
"""


def test_an_interrupt_while_machine_code_is_loaded_is_raised_and_does_no_harm():
    for _ in range(2):  # The first time, the kernel may be compiled and not loaded.
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["interrupted", "True"]), done.stderr
