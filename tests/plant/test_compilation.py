"""An edited primary control never runs its old code, and threads may simulate at once."""

import subprocess
import sys
import textwrap
from types import ModuleType

import numba
import pytest

from gridchorus_plant.solver.snapshot import Snapshot

# Each defines `factor()`, which returns the number that takes the place of K.
HOMES = {
    "default": "def inner(k=K): return k\ndef factor(): return inner()",
    "nested function": "def factor():\n def inner(): return K\n return inner()",
    "global of a nested function": "G = K\ndef factor():\n def inner(): return G\n return inner()",
    "closure": "def make(k):\n def f(): return k\n return f\nfactor = make(K)",
    "function in a closure": "def make(g):\n def f(): return g()\n return f\nfactor = make(lambda: K)",
    "module": "other.inner = type(other)('inner'); other.inner.k = K\ndef factor(): return other.inner.k",
    "helper in a module": "other.f = lambda: K\ndef factor(): return other.f()",
    "class": "class Gains: k = K\ndef factor(): return Gains.k",
    "compiled helper": "G = K\n@numba.njit\ndef inner(): return G\ndef factor(): return inner()",
    "typed helper": "@numba.njit('f8(f8)')\ndef inner(x): return x * K\ndef factor(): return inner(1)",
    "recursion": "def down(n): return K if n == 0 else down(n - 1)\ndef factor(): return down(2)",
    "long array": "A = np.zeros(5000); A[2500] = K\ndef factor(): return A[2500]",
    "array in a tuple": "A = (np.zeros(5000),); A[0][2500] = K\ndef factor(): return A[0][2500]",
    "named tuple": "P = collections.namedtuple('P', 'k')(K)\ndef factor(): return P.k",
    "enumeration": "class E(enum.Enum): k = K\ndef factor(): return E.k.value",
}


def snapshot(source, k):
    scope = {"__name__": "mine", "other": ModuleType("other")}
    exec("import collections, enum, numba, numpy as np\n" + source.replace("K", repr(k)), scope)
    return Snapshot(scope["factor"], {}, b"")


@pytest.mark.parametrize("home", HOMES)
def test_the_key_follows_a_number_wherever_it_is_kept(home):
    first, again, edited = (snapshot(HOMES[home], k) for k in (1.5, 1.5, 1.5 + 1e-12))
    assert first.digest == again.digest != edited.digest
    assert not edited.unhashed
    assert numba.njit(edited.function)() == 1.5 + 1e-12


@pytest.mark.parametrize("helper", ["@numba.njit(fastmath=K)\ndef inner(): pass", "def inner(*, k=K): pass"])
def test_the_key_follows_a_helpers_options_and_keyword_defaults(helper):
    source = f"{helper}\ndef factor(): return inner()"
    assert snapshot(source, True).digest != snapshot(source, False).digest


@pytest.mark.parametrize("compiler", ["vectorize(['f8(f8)'])", "vectorize", "cfunc('f8(f8)')"])
def test_what_cannot_be_looked_into_is_not_cached(compiler):
    assert snapshot(
        f"@numba.{compiler}\ndef inner(x): return K\ndef factor(): return inner(1.0)", 2.0
    ).unhashed


CONTROL = """
from dataclasses import dataclass
import time
import tuning
from gridchorus_agents import PrimaryControl

time.sleep(0.05)  # for another thread to find the module half run

@dataclass(frozen=True)
class Mine(PrimaryControl):
    @staticmethod
    def equations(own, cig):
        cig.omega, cig.v_ref = cig.nominal_omega * tuning.share(), cig.v_set
"""
TUNING = "import numba\nSHARE = 0.99\n@numba.njit\ndef share(): return SHARE\n"
START = """
import gridchorus, tuning
def frequency(_=None):
    changes = {"cig_defaults.primary.kind": "mine.py:Mine", "duration": 0.02, "expect": []}
    return round(gridchorus.Scenario("pogaku").changed(changes).simulate().trace["cig1.f_hz"][-1], 6)
"""


@pytest.mark.slow
def test_threads_a_notebook_and_a_later_process_each_run_the_code_as_it_is_then(tmp_path):
    def python(code):
        command = [sys.executable, "-B", "-W", "ignore", "-c", START + textwrap.dedent(code)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    (tmp_path / "mine.py").write_text(CONTROL)
    (tmp_path / "tuning.py").write_text(TUNING)
    first = python("""
        from concurrent.futures import ThreadPoolExecutor
        print(*ThreadPoolExecutor(4).map(frequency, range(4)))
        tuning.share()
        tuning.SHARE = 0.98
        print(frequency())
    """)
    assert first.stdout.split() == ["49.5"] * 4 + ["49.0"]
    (tmp_path / "tuning.py").write_text(TUNING.replace("0.99", "0.98"))
    later = python("print(frequency()); tuning.SHARE = 0.99; print(frequency())")
    assert later.stdout.split() == ["49.0", "49.5"] and "Compiling" not in later.stderr
