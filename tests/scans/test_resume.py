import itertools
import json
import math
import os
import subprocess
import sys
import time
import types

import numpy as np
import pytest

import contin
from contin import ContinWarning, FirstHopf, InputError, scan
from contin.scans.identity import OPTIONAL

GRID = {"k": [0.0, 0.1, 0.2, 0.3]}


def decay(history=1.0, output="100*x"):
    return contin.Model.from_equations(
        {"x": "-k*x(t - 1)"}, {"k": 0.1}, history={"x": history}, outputs={"cases": output}
    )


def rate(model):
    return model.parameters["k"]


def with_helper(factor):
    helpers = types.ModuleType("helpers")
    exec(f"def score(k): return {factor} * (k == 0.2)", vars(helpers))
    return lambda model: helpers.score(model.parameters["k"])


def with_data(weights):
    return lambda model: weights[0] * model.parameters["k"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((decay(), rate), (decay(history=5.0), rate)),
        ((decay(), rate), (decay(output="1000*x"), rate)),
        ((decay(), with_helper(1)), (decay(), with_helper(7))),
        ((decay(), with_data(np.array([1.0]))), (decay(), with_data(np.array([5.0])))),
        ((decay(), with_data({0: 1e-20})), (decay(), with_data({0: 1.001e-20}))),
    ],
)
def test_a_change_is_noticed(tmp_path, before, after):
    path = tmp_path / "scan.jsonl"
    first = scan(*before, GRID, workers=1, output=path)
    content = path.read_bytes()
    assert scan(*before, GRID, workers=1, output=path).to_csv() == first.to_csv()
    with pytest.raises(InputError, match="another"):
        scan(*after, GRID, workers=1, output=path)
    assert path.read_bytes() == content


def test_a_file_with_fewer_digests_is_checked_by_its_rows(tmp_path):
    path = tmp_path / "scan.jsonl"
    scan(decay(), with_data(np.array([1.0])), GRID, workers=1, output=path)
    header, *rows = path.read_text().splitlines()
    header = json.loads(header)
    header["scan"] = {part: digest for part, digest in header["scan"].items() if part not in OPTIONAL}
    path.write_text("\n".join([json.dumps(header), *rows[:2], ""]))
    with pytest.raises(InputError, match=r"sample 1 has value = 0\.1 there, and now gives 0\.5"):
        scan(decay(), with_data(np.array([5.0])), GRID, workers=1, output=path)
    assert scan(decay(), with_data(np.array([1.0])), GRID, workers=1, output=path).complete


def test_a_column_that_never_repeats_is_kept_with_a_warning(tmp_path):
    clock = itertools.count()
    arguments = decay(), lambda model: {"k2": 2 * rate(model), "seconds": next(clock)}, GRID
    scan(*arguments, workers=1, output=tmp_path / "a")
    with pytest.warns(ContinWarning, match="another seconds each time"):
        assert scan(*arguments, workers=1, output=tmp_path / "a")["seconds"].tolist() == [0, 1, 2, 3]


def test_failures_whose_cause_is_gone_are_run_again(tmp_path):
    weights = {}
    with pytest.warns(ContinWarning, match="KeyError"):
        scan(decay(), with_data(weights), GRID, workers=1, output=tmp_path / "a")
    weights[0] = 1
    for _ in range(2):
        result = scan(decay(), with_data(weights), GRID, workers=1, output=tmp_path / "a")
        assert result["value"].tolist() == GRID["k"]


def test_a_sample_is_stopped_at_its_time_limit(tmp_path):
    slow = tmp_path / "slow"
    slow.touch()

    def analysis(model):
        while model.parameters["k"] == 0.1 and slow.exists():
            time.sleep(60)
        return model.parameters["k"]

    with pytest.warns(ContinWarning, match="time limit of 2 s"):
        result = scan(decay(), analysis, GRID, workers=1, time_limit=2, output=tmp_path / "a")
    assert result.failed.tolist() == [False, True, False, False]
    slow.unlink()
    assert scan(decay(), analysis, GRID, workers=1, output=tmp_path / "a")["value"].tolist() == GRID["k"]


@pytest.mark.parametrize("name", ["omega", "tau_0", "sample", "error", "warning", "value"])
def test_our_columns_give_way_to_a_parameter(name):
    model = contin.Model.from_equations({"x": f"{name}*x*(1 - x(t - tau))"}, {name: 1, "tau": 0})
    result = scan(model, [FirstHopf("tau", (0, 5)), lambda _: 7], {name: [0.5]}, workers=1)
    assert not result.failed.any() and result[name] == 0.5 and f"{name}_" in result.to_arrays()
    assert result["tau_0_" if name == "tau_0" else "tau_0"] == pytest.approx(math.pi)


def test_a_worker_ends_with_its_parent_though_the_parents_id_stays():
    """As on Windows. The worker holds the output pipe, so reading to the end waits for it."""
    code = (
        "import os\n"
        "from contin.scans.processes import process_pool\n"
        "def pin():\n"
        "    import os\n"
        "    os.getppid = lambda parent=os.getppid(): parent\n"
        "    return os.getpid()\n"
        "with process_pool(1) as pool:\n"
        "    print(pool.submit(pin).result(), flush=True)\n"
        "    os._exit(0)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        worker = int(run.stdout.readline())
        try:
            assert run.communicate(timeout=60)[0] == b""
        except subprocess.TimeoutExpired:
            os.kill(worker, 9)
            raise
