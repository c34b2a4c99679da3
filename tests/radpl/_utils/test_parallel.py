import subprocess
import sys

OVERLAPPING = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from radpl._utils.parallel import single_blas_thread

def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

def hold(has_entered, may_leave, has_left, may_end):
    with single_blas_thread():
        has_entered.set()
        may_leave.wait()
    has_left.set()
    may_end.wait()  # as the thread of a pool stays

seen, holders = [threads()], [[threading.Event() for _ in range(4)] for _ in range(2)]
for events in holders:
    threading.Thread(target=hold, args=events, daemon=True).start()
    events[0].wait()
for events in holders:
    seen.append(threads())
    events[1].set()
    events[2].wait()
seen.append(threads())

with threadpool_limits(seen[0]):  # from now on OpenBLAS obeys this thread alone
    with single_blas_thread():
        seen.append(threads())
    seen.append(threads())
print(*seen)
"""


def test_the_blas_limit_lasts_until_the_last_holder_leaves_and_no_longer():
    """In a new process, since OpenBLAS obeys whichever thread of this one has first set a limit."""
    usual, *seen = subprocess.check_output([sys.executable, "-c", OVERLAPPING], text=True).split()
    assert seen == ["1", "1", usual, "1", usual]
