import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
# `python -m pytest` puts the root first, where the sources would hide the installed package.
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(params=["portable", "avx2", "avx512"])
def isa(request, monkeypatch):
    """Run the test once on each instruction set."""
    from fsens._base.runtime import instruction_sets

    if request.param not in instruction_sets():
        pytest.skip(f"this machine has no {request.param}")
    monkeypatch.setenv("FSENS_ISA", request.param)
    return request.param


@pytest.fixture
def real_study():
    """The path of a public study that is kept outside the project; skips where it is absent."""

    def find(name):
        path = ROOT.parent / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"{name} is not here")
        return path

    return find
