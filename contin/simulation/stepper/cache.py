"""jitcdde's compiled stepper for a System: built once, in another process, and kept on disk.

An entry is one file, named by what it was built from and by a digest of its own bytes. It appears whole or
not at all, and is checked before it is loaded, since a truncated module would crash Python.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import logging
import os
import pickle
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any, TypeAlias

import platformdirs

from contin.model.system import System
from contin.notices import Notice, tell_once

_log = logging.getLogger(__name__)

CoreMaker: TypeAlias = Callable[[list[Any]], Any]

_SUFFIX = EXTENSION_SUFFIXES[0]
_BUILD_SECONDS = 900  # thousands of states take a minute or two

_loaded: dict[str, CoreMaker] = {}


def cache_folder() -> Path:
    if chosen := os.environ.get("CONTIN_CACHE_DIR"):
        return Path(chosen).expanduser()
    base = os.environ.get("XDG_CACHE_HOME", "")
    return Path(base, "contin") if os.path.isabs(base) else platformdirs.user_cache_path("contin")


def core_maker(system: System) -> CoreMaker:
    """The function that makes a stepper from a list of anchors (time, state, slope)."""
    if system.key not in _loaded:
        name = f"contin_{_digest((system.key + _toolchain()).encode())}"
        _loaded[system.key] = _cached(name) or _built(name, system)
    return _loaded[system.key]


@functools.cache
def _toolchain() -> str:
    """Everything but the equations that the compiled code depends on."""
    versions = map(importlib.metadata.version, ("jitcdde", "jitcxde_common", "numpy", "symengine"))
    here = Path(__file__).parent
    sources = [
        here / "build.py",
        here / "steps.py",
        here / "switches.py",
        *sorted(here.glob("templates/*.c")),
    ]
    recipe = _digest(b"".join(source.read_bytes() for source in sources))
    return " ".join([*versions, recipe, platform.machine(), _SUFFIX])


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _entry_name(name: str, module: Path) -> str:
    return f"{name}.{_digest(module.read_bytes())}{_SUFFIX}"


def _cached(name: str) -> CoreMaker | None:
    with contextlib.suppress(OSError, ImportError):  # an entry that cannot be used is built again
        for entry in cache_folder().glob(f"{name}.*{_SUFFIX}"):
            if entry.name == _entry_name(name, entry):
                _log.debug("Loading the compiled equations from %s", entry)
                return _load(name, entry)
            entry.unlink()
    return None


def _load(name: str, path: Path) -> CoreMaker:
    spec = importlib.util.spec_from_file_location(name, path.absolute())
    assert spec is not None
    maker: CoreMaker = importlib.util.module_from_spec(spec).dde_integrator
    return maker


def _built(name: str, system: System) -> CoreMaker:
    _log.info("Compiling %d equations, to be kept in %s", len(system.states), cache_folder())
    try:
        with tempfile.TemporaryDirectory(prefix="contin-", ignore_cleanup_errors=True) as folder:
            module = Path(folder, name + _SUFFIX)
            _compile(name, system, module)
            with contextlib.suppress(OSError):  # with nowhere to keep it, each process compiles its own
                _keep(name, module)
            return _cached(name) or _load(name, module)
    except subprocess.CalledProcessError as error:
        _log.debug("The compiler said: %s", error.stderr.decode(errors="replace"))
        said = error.stderr.decode(errors="replace")
        reason = (said.strip().splitlines() or ["no message"])[-1]
        # setuptools ends so when the compiler is missing or fails. A traceback is another fault.
        advice = " Install a C compiler and Python's header files." if reason.startswith("error: ") else ""
    except (OSError, ImportError, subprocess.TimeoutExpired) as error:
        reason, advice = str(error), ""
    slower = "so simulations run in Python, hundreds of times slower"
    tell_once(Notice("compiler", f"The model could not be compiled ({reason}), {slower}.{advice}"))
    from contin.simulation.stepper.build import python_core

    return functools.partial(python_core, system)


def _compile(name: str, system: System, module: Path) -> None:
    """In an empty folder and another process: setuptools reads pyproject.toml, alters logging and exits."""
    subprocess.run(
        [sys.executable, "-m", "contin.simulation.stepper.build", name, str(module)],
        input=pickle.dumps(system),
        cwd=module.parent,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        capture_output=True,
        check=True,
        timeout=_BUILD_SECONDS,
    )


def _keep(name: str, module: Path) -> None:
    folder = cache_folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as drafts:
        os.replace(shutil.copy(module, drafts), folder / _entry_name(name, module))
