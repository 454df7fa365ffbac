"""fsens as a guest in another program."""

import os
import pickle
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from models import MODELS

import fsens
from fsens._base.runtime import thread_count
from fsens._kernels import runtime

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
X, Y = MODELS["ishigami"].draw(np.random.default_rng(0), 300_000)


def python(code, **environment):
    """What a script prints, with NumPy and fsens imported."""
    script = "import os, numpy as np, fsens\n" + textwrap.dedent(code)
    return subprocess.check_output(
        [sys.executable, "-P", "-c", script], env=os.environ | environment, text=True, timeout=120
    ).strip()


def answer(rows=None, **options):
    return pickle.dumps(fsens.analyze(X[:rows], Y[:rows], **options).to_dict())


@pytest.mark.parametrize("options", [{}, {"rows": 3000, "groups": {"g": [0, 2]}, "given": [1]}])
def test_results_are_identical_on_any_number_of_threads(isa, options):
    assert len({answer(threads=threads, **options) for threads in (1, 2, 3, 8)}) == 1


def test_calls_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(answer, [20_000] * 8)) == {answer(20_000)}


def test_threadpoolctl_is_obeyed():
    with threadpoolctl.threadpool_limits(1, user_api="openmp"):
        assert thread_count() == 1
        assert thread_count(3) == (3 if runtime.has_openmp() else 1)


@linux
@pytest.mark.parametrize(
    ("limit", "threads", "environment"),
    [
        ("", 1, {}),
        ("", None, {"OMP_NUM_THREADS": "1"}),
        ("os.sched_setaffinity(0, [core])", None, {}),
    ],
)
def test_a_limit_of_one_starts_no_thread(limit, threads, environment):
    code = f"""
        import scipy.special
        core = min(os.sched_getaffinity(0))
        {limit}
        x = np.random.default_rng(0).random((100_000, 4))
        before = len(os.listdir("/proc/self/task"))
        fsens.analyze(x, x.sum(axis=1), threads={threads})
        print(len(os.listdir("/proc/self/task")) - before)
    """
    assert python(code, **environment) == "0"


@linux
def test_a_forked_child_does_not_hang():
    code = """
        import signal
        x = np.random.default_rng(0).random((100_000, 4))
        def delta():
            return fsens.analyze(x, x.sum(axis=1), threads=2)["delta"].value
        before = delta()
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(0 if (delta() == before).all() else 1)
        print(os.wait()[1])
    """
    assert python(code) == "0"


@linux
def test_ctrl_c_interrupts_long_work():
    code = """
        import signal
        # Many minutes of work, in no memory.
        x = np.broadcast_to(np.arange(8.0), (10**11, 8))
        fsens.analyze(x[:100], x[:100, 0])
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(3)
        try:
            fsens.analyze(x, x[:, 0])
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert python(code, PYTHONWARNINGS="ignore") == "interrupted"


@linux
def test_a_failed_allocation_is_a_memory_error():
    code = """
        import resource
        x = np.random.default_rng(0).random((100_000, 2))
        fsens.analyze(x[:100], x[:100].sum(axis=1), threads=1)
        y, used = x.sum(axis=1), int(open("/proc/self/statm").read().split()[0]) * 4096
        resource.setrlimit(resource.RLIMIT_AS, (used + 12 * 2**20, resource.RLIM_INFINITY))
        try:
            fsens.analyze(x, y, threads=1)
        except MemoryError as error:
            print(error)
    """
    assert "fsens ran out of memory" in python(code)


def test_no_state_is_changed_and_nothing_heavy_is_imported():
    code = """
        import sys, warnings
        print(sorted({"scipy", "narwhals", "tqdm", "pandas", "matplotlib"} & set(sys.modules)))
        import scipy.special
        def state():
            return dict(os.environ), np.geterr(), warnings.filters[:], np.random.get_state()[2]
        x = np.random.default_rng(0).random((1000, 2))
        x.flags.writeable = False
        before = state()
        fsens.analyze(x, x.sum(axis=1))
        print(state() == before, np.float64(5e-324) * 2 > 0)
    """
    assert python(code) == "[]\nTrue True"


def test_the_default_method_spares_a_plain_table_the_import_of_scipy(tmp_path):
    code = f"""
        import gc, sys
        from fsens._cli import main
        path, x = {str(tmp_path / "runs.csv")!r}, np.random.default_rng(0).random((5000, 6))
        np.savetxt(path, x, delimiter=",", header="a,b,c,d,e,y", comments="")
        sys.argv[1:] = ["analyze", path, "--output", "y", "--method", "copula"]
        print(main(), "scipy" in sys.modules, gc.isenabled())
    """
    assert python(code).splitlines()[-1] == "0 False True"


@pytest.mark.parametrize(
    ("argv", "users", "expected"),
    [("None", None, "20"), ("None", "26", "26"), ("['--version']", None, "None")],
)
def test_only_the_commands_own_process_shortens_the_spin_of_blas(
    monkeypatch, argv, users, expected
):
    name = "OPENBLAS_THREAD_TIMEOUT"
    monkeypatch.delenv(name, raising=False)
    code = f"""
        import contextlib, sys
        from fsens._cli import main
        sys.argv[1:] = ["--version"]
        print("scipy" in sys.modules)  # its BLAS reads the setting as it loads
        with contextlib.suppress(SystemExit):
            main({argv})
        print(os.environ.get("{name}"))
    """
    lines = python(code, **({name: users} if users else {})).splitlines()
    assert (lines[0], lines[-1]) == ("False", expected)


def test_show_config_names_the_instruction_set(isa, capsys):
    fsens.show_config()
    assert f"instruction set  {isa}" in capsys.readouterr().out


@linux
@pytest.mark.parametrize("inputs", [1, 6])
def test_ctrl_c_reaches_into_the_fit_of_a_table(inputs):
    code = f"""
        import signal, time, traceback
        from fsens._kernels import copula
        fit = copula.fit
        def fit_with_alarm(*arguments):
            signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
            time.sleep(0.005)  # as a busy machine may: these alarms come too soon to count
            return fit(*arguments)
        copula.fit = fit_with_alarm
        call = fit_with_alarm.__code__, fit_with_alarm.__code__.co_firstlineno + 3
        def interrupt(_, frame):
            if (frame.f_code, frame.f_lineno) == call:  # nor while the arguments are checked
                signal.setitimer(signal.ITIMER_REAL, 0)
                raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, interrupt)
        x = np.repeat(np.random.default_rng(0).random((3000, 6)), 100, axis=0)
        y = x[:, 0] + np.random.default_rng(1).random(len(x))
        try:
            fsens.analyze(x, y, groups={{str(i): [i] for i in range({inputs})}}, threads=1)
        except KeyboardInterrupt:
            print(traceback.format_exc())
    """
    assert "in fsens._kernels.copula.fit" in python(code)  # and not after the kernel has returned
