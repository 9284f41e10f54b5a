"""Errors of the machine become messages, and Ctrl-C stays Ctrl-C."""

import subprocess
import sys


def test_ctrl_c_inside_a_duckdb_query_is_a_keyboard_interrupt():
    script = """
import duckdb, signal
from boltzdiv_flows.job.system_errors import explain_system_errors

def endless_query():
    connection.execute("SELECT sum(hash(range)) FROM range(1000000000000000)").fetchall()

def interrupt_the_query(number, frame):
    if frame.f_code is endless_query.__code__:
        signal.setitimer(signal.ITIMER_REAL, 0)
        raise KeyboardInterrupt

connection = duckdb.connect(config={"threads": 1})
signal.signal(signal.SIGALRM, interrupt_the_query)
signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
try:
    with explain_system_errors():
        endless_query()
except KeyboardInterrupt:
    print("interrupted")"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=300)
    assert output == "interrupted\n"
