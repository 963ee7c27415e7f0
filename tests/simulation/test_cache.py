import functools
import os
import subprocess
import sys

import pytest

import contin
from contin import notices
from contin.errors import collected_warnings
from contin.model.model import internals
from contin.scans.processes import process_pool
from contin.simulation.stepper import build, cache

SCRIPT = """
import contin, sys
model = contin.Model.from_equations({"x": "-x(t-tau)"}, {"tau": 0.5})
contin.simulate(contin.Model.from_equations({"x": "-2*x(t-1)"}), 1, 0.1) if "two" in sys.argv else None
contin.simulate(model, 1, 0.1)
print(contin.simulate(model.with_parameters(tau=1), 1, 2, rtol=1e-7)(2)[0], "jitcdde" in sys.modules)
"""


def launch(folder, *arguments, **environment):
    base = {name: value for name, value in os.environ.items() if name != "CONTIN_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-W", "always", "-c", SCRIPT, *arguments],
        cwd=folder,
        env=base | {"XDG_CACHE_HOME": str(folder / "cache")} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def outcome(process):
    """Whether jitcdde was imported, and the warnings, of a process that must get the right answer."""
    output, warnings = process.communicate(timeout=300)
    assert process.returncode == 0, warnings
    value, imported = output.split()
    assert float(value) == pytest.approx(-0.5, abs=1e-6)
    return imported == "True", warnings


def test_shared_reused_and_repaired(tmp_path):
    (tmp_path / "pyproject.toml").write_text("[project\nbroken")
    assert [outcome(process) for process in [launch(tmp_path), launch(tmp_path)]] == [(False, "")] * 2
    assert outcome(launch(tmp_path, CC="no-such-compiler")) == (False, "")
    for entry in (tmp_path / "cache" / "contin").iterdir():
        entry.write_bytes(entry.read_bytes()[:5000])
    assert outcome(launch(tmp_path)) == (False, "")
    assert all(entry.stat().st_size > 5000 for entry in (tmp_path / "cache" / "contin").iterdir())


def test_works_with_nowhere_to_keep_it(tmp_path):
    (tmp_path / "file").touch()
    assert outcome(launch(tmp_path, CONTIN_CACHE_DIR=str(tmp_path / "file" / "cache"))) == (False, "")


def test_with_no_compiler_warns_once_and_works(tmp_path):
    _, warnings = outcome(launch(tmp_path, "two", CC="no-such-compiler"))
    assert warnings.count("Warning") == 1
    assert "C compiler" in warnings


def test_a_missing_compiler_is_told_to_the_user_and_is_no_doubt(monkeypatch, tmp_path):
    def fail(*_):
        raise subprocess.CalledProcessError(1, "cc", stderr=b"error: command 'cc' failed")

    monkeypatch.setenv("CONTIN_CACHE_DIR", str(tmp_path))
    for name, value in {"_compile": fail, "_loaded": {}}.items():
        monkeypatch.setattr(cache, name, value)
    monkeypatch.setattr(notices, "_told", set())
    pulse = contin.Model.from_equations({"u": "1", "x": "heav(u - 0.3)*heav(0.30001 - u)"})
    with pytest.warns(contin.ContinWarning, match="C compiler"), collected_warnings() as doubts:
        run = contin.simulate(pulse, [0, 0], 1, rtol=1e-6)
    assert not doubts
    assert run["x"][-1] == pytest.approx(1e-5, rel=1e-4)


def test_workers_tell_the_user_once_between_them(monkeypatch):
    monkeypatch.setattr(notices, "_told", set())
    with pytest.warns(contin.ContinWarning, match="No compiler") as told:
        for worker in range(2):
            with process_pool(1) as pool:
                pool.submit(notices.tell_once, notices.Notice("compiler", f"No compiler {worker}")).result()
    assert len(told) == 1


@pytest.mark.parametrize("delay", [0, 1e-3, 1])
def test_the_python_stepper_takes_the_steps_of_the_compiled_one(monkeypatch, delay):
    model = contin.Model.from_equations({"x": "-x(t-tau)"}, {"tau": delay})
    compiled = contin.simulate(model, 0, 3, initial=1, rtol=1e-6)
    system = internals(model)[0]
    monkeypatch.setitem(cache._loaded, system.key, functools.partial(build.python_core, system))
    interpreted = contin.simulate(model, 0, 3, initial=1, rtol=1e-6)
    assert len(interpreted.t) == pytest.approx(len(compiled.t), abs=5)
    assert interpreted(compiled.t) == pytest.approx(compiled.states, abs=1e-6)


def test_an_upgraded_jitcdde_changes_the_key(monkeypatch):
    before = cache._toolchain.__wrapped__()
    real = cache.importlib.metadata.version
    monkeypatch.setattr(
        cache.importlib.metadata, "version", lambda name: "9" if name == "jitcdde" else real(name)
    )
    assert cache._toolchain.__wrapped__() != before


@pytest.mark.parametrize("marker", ["_HELPERS", "_METHODS"])
def test_c_that_cannot_be_patched_is_refused_by_name(monkeypatch, tmp_path, marker):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(build, marker, "a line that jitcdde has dropped")
    problem = build._problem(internals(contin.Model.from_equations({"x": "-x(t-1)"}))[0])
    with pytest.raises(contin.ContinError, match="jitcdde has dropped' 0 times"):
        problem.compile_C(simplify=False)
