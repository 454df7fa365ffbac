"""What the benchmark scripts share: a timer, child processes, the peers, and the table's rows.

`python benchmarks/harness.py` installs every peer ahead of time; otherwise each is installed on
first use. They go under benchmarks/.peers, or under the folder that FSENS_PEERS names.
"""

import inspect
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# The name on PyPI, and the Python that it needs if this one will not do.
PEERS = {
    "jaxgsa": "3.12",
    "SALib": None,
    "scikit-learn": None,
    "KDEpy": None,
    "chaospy": None,
    "openturns": None,
    "pygpc": None,
    "kernelsmooth": None,
}
GIB = 2**30


def best_time(call, *, repeats=5, budget=5.0):
    """The least seconds that `call()` takes in `repeats` tries, or fewer once `budget` is spent."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def resident_bytes(*, peak=False):
    """This process's resident memory, now or at its peak. Linux only."""
    # Not getrusage: its peak starts from that of the parent.
    fields = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(fields["VmHWM" if peak else "VmRSS"].split()[0])


@dataclass(frozen=True)
class Outcome:
    value: Any
    peak_bytes: int  # the child's peak resident memory


_CHILD = """
import pickle, resource, sys
sys.path.append({folder!r})
resource.setrlimit(resource.RLIMIT_DATA, ({cap}, {cap}))
import numpy as np
from harness import best_time, resident_bytes
{source}
with open("arguments", "rb") as file:
    value = {name}(*pickle.load(file))
with open("outcome", "wb") as file:
    pickle.dump((value, resident_bytes(peak=True)), file)
"""


def run(function, *arguments, peer=None, memory_gib=12):
    """Call `function(*arguments)` in a new process, in the environment of `peer` or in this one.

    Only the function's source travels, so it must import what it uses; `np`, `best_time` and
    `resident_bytes` are there already. Pass and return arrays and built-in types.
    """
    python = sys.executable if peer is None else peer_python(peer)
    script = _CHILD.format(
        folder=str(Path(__file__).resolve().parent),
        cap=int(memory_gib * GIB),
        source=textwrap.dedent(inspect.getsource(function)),
        name=function.__name__,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "child.py").write_text(script)
        Path(folder, "arguments").write_bytes(pickle.dumps(arguments))
        # Standard output is kept for the table's rows.
        subprocess.run([python, "child.py"], cwd=folder, stdout=sys.stderr, check=True)
        return Outcome(*pickle.loads(Path(folder, "outcome").read_bytes()))


def peer_python(peer):
    """The interpreter of the peer's own environment, which is made if it is not there."""
    import fcntl

    root = Path(os.environ.get("FSENS_PEERS") or Path(__file__).resolve().parent / ".peers")
    home = root / peer
    python, installed = home / "bin" / "python", home / "installed"
    root.mkdir(parents=True, exist_ok=True)
    with open(root / f"{peer}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists():
            print(f"Installing {peer} in {home}", file=sys.stderr)
            subprocess.run([find_python(PEERS[peer]), "-m", "venv", "--clear", home], check=True)
            install = [python, "-m", "pip", "install", "--quiet", "--no-compile", peer, "numpy"]
            subprocess.run(install, stdout=sys.stderr, check=True)
            installed.touch()
    return python


def find_python(version):
    """An interpreter of that version, from pyenv or the path; this one for None."""
    if version in (None, "{}.{}".format(*sys.version_info)):
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = next(pyenv.glob(f"versions/{version}.*/bin/python"), None)
    found = found or shutil.which(f"python{version}")
    if found is None:
        raise SystemExit(f"Python {version} is needed; put python{version} on the path")
    return found


def label(peer):
    """The peer's name and installed version, for the table."""
    code = f"import importlib.metadata as m; print(m.version({peer!r}))"
    return f"{peer} {subprocess.check_output([peer_python(peer), '-c', code], text=True).strip()}"


def row(work, beside, fsens, peer, ratio, target):
    """Print one row of the table, from six pieces of text."""
    print(f"| {work} | {beside} | {fsens} | {peer} | {ratio} | {target} |", flush=True)


def speed_row(work, beside, fsens, peer, *, target=None):
    """A row from two times in seconds. `target` is the least that peer / fsens may be."""
    ratio = peer / fsens
    goal = "" if target is None else _verdict(f"≥ {_figure(target)}", ratio >= target)
    row(work, beside, _seconds(fsens), _seconds(peer), _figure(ratio), goal)


def ratio_row(work, beside, fsens, peer, *, target=None):
    """The same without the times, for a job whose own time stands in another row."""
    goal = "" if target is None else _verdict(f"≥ {_figure(target)}", peer / fsens >= target)
    row(work, beside, "", "", _figure(peer / fsens), goal)


def memory_row(work, beside, fsens, limit):
    """A row from a use of memory and the most that it may be, in bytes."""
    used, allowed = (f"{size / 2**20:,.0f} MiB" for size in (fsens, limit))
    row(
        work, beside, used, allowed, _figure(limit / max(fsens, 1)), _verdict("≥ 1", fsens <= limit)
    )


def _verdict(goal, met):
    return goal if met else f"{goal}, **missed**"


def _figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _seconds(value):
    return f"{_figure(value)} s" if value >= 1 else f"{_figure(1000 * value)} ms"


if __name__ == "__main__":
    for name in PEERS:
        print(label(name))
