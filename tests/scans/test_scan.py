import json
import logging
import math
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from reference import CASES, model_of
from scipy import stats

import contin
from contin.errors import ContinWarning, warn
from contin.plot.scans import correlations
from contin.scans.analyses import R0, FirstHopf
from contin.scans.run import scan

MODEL = contin.Model.from_equations({"N": "r*N*(1 - N(t-tau)/K)"}, {"r": 1, "K": 1, "tau": 1})
SIRS = model_of(CASES["liu_xu case 2"])
GRID = {"r": [1, 2, 3, 4, 5, 6]}


def doubled(model):
    return 2 * model.parameters["r"]


def fails_at_three():
    def analysis(model):
        if model.parameters["r"] == 3:
            raise ZeroDivisionError("no\nluck")
        return 2 * model.parameters["r"]

    return analysis


def crashes_at_three():
    return lambda model: os._exit(1) if model.parameters["r"] == 3 else 2 * model.parameters["r"]


def assert_only_three_failed(result):
    assert result.complete
    assert result.failed.tolist() == [False, False, True, False, False, False]
    np.testing.assert_array_equal(result["value"], [2, 4, np.nan, 8, 10, 12])


def test_first_hopf_on_a_grid():
    result = scan(MODEL, FirstHopf("tau", (0, 3)), {"r": [0.1, 1, 2], "K": [1, 1e8]}, workers=1)
    assert result["r"].tolist() == [0.1, 0.1, 1, 1, 2, 2]
    assert result["tau_0"] == pytest.approx([np.nan] * 2 + [math.pi / 2] * 2 + [math.pi / 4] * 2, nan_ok=True)
    assert result["criticality"].tolist() == [None] * 2 + ["supercritical"] * 4
    assert result["stable_at_start"].all()
    assert (
        result.to_csv().splitlines()[0]
        == "sample,r,K,tau_0,omega,l1,criticality,stable_at_start,error,warning"
    )
    assert json.loads(pickle.loads(pickle.dumps(result)).to_json())["complete"]


def test_two_analyses_of_which_one_fails():
    with pytest.warns(ContinWarning, match="1 of 3 samples failed.*no positive equilibrium"):
        result = scan(SIRS, [FirstHopf("tau1", (0, 8)), R0(["I"])], {"beta": [0.001, 0.01, 0.05]}, workers=1)
    assert result["R0"] == pytest.approx(result["beta"] * 75 / 0.92)
    assert result["tau1_0"][2] == pytest.approx(3.678758658257)
    assert result["stable_at_start"][1] == 1  # the upper of two endemic equilibria


def test_latin_hypercube_has_one_sample_in_each_stratum():
    ranges = {"r": (1, 3), "K": stats.loguniform(1, 1e4)}
    first, again, other = (
        scan(MODEL, doubled, ranges=ranges, samples=20, seed=s, workers=1) for s in (0, 0, 1)
    )
    assert (
        sorted(((first["r"] - 1) * 10).astype(int))
        == sorted((np.log10(first["K"]) * 5).astype(int))
        == [*range(20)]
    )
    assert first.to_csv() == again.to_csv() != other.to_csv()


def test_prcc_matches_the_inverse_of_the_rank_correlation_matrix():
    ranges = {"r": (1, 2), "K": (1, 2), "tau": (1, 2)}
    result = scan(
        MODEL, lambda m: m.parameters["r"] ** 3 / m.parameters["K"], ranges=ranges, samples=60, workers=1
    )
    inverse = np.linalg.inv(stats.spearmanr([result[name] for name in (*ranges, "value")], axis=1)[0])
    expected = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * np.diag(inverse)[:-1])
    found = result.prcc("value")
    assert [found[name] for name in ranges] == pytest.approx(expected)
    statistic = np.abs(expected) * np.sqrt(56 / (1 - expected**2))
    assert list(found.p_values.values()) == pytest.approx(2 * stats.t.sf(statistic, 56), rel=1e-6, abs=0)
    widths = [bar.get_width() for bar in correlations(found).patches]
    assert sorted(widths) == pytest.approx(sorted(expected))


def test_prcc_says_what_it_leaves_out_and_refuses_too_little():
    def analysis(model):
        return {
            "some": None if model.parameters["r"] < 1.2 else -model.parameters["r"],
            "flat": 1,
            "text": "a",
        }

    result = scan(MODEL, analysis, ranges={"r": (1, 2), "K": (1, 2)}, samples=20, workers=1)
    with pytest.warns(ContinWarning, match="4 of 20 samples have no some"):
        assert result.prcc("some").coefficients == pytest.approx({"r": -1, "K": 0})
    for name in ("flat", "text", "absent"):
        with pytest.raises(contin.InputError):
            result.prcc(name)


def test_local_processes_take_closures_and_use_one_thread():
    offset = 0.5

    def analysis(model):
        return {
            "value": model.parameters["r"] + offset,
            "pid": os.getpid(),
            "threads": os.environ["MKL_NUM_THREADS"],
        }

    result = scan(MODEL, analysis, {"r": range(500)}, workers=2)
    assert result["value"].tolist() == [r + 0.5 for r in range(500)]
    assert os.getpid() not in result["pid"]
    assert set(result["threads"]) == {"1"}


def test_a_crashed_worker_costs_one_row():
    with pytest.warns(ContinWarning, match="crashed"):
        assert_only_three_failed(scan(MODEL, crashes_at_three(), GRID, workers=2))


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import contin\nfrom contin.scans.run import scan\n"
        "model = contin.Model.from_equations({'x': '-a*x'}, {'a': 1})\n"
        "def f(m): return m.parameters['a']\n"
        "print(scan(model, f, {'a': [1, 2, 3]}, workers=2)['value'].sum())\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("6.0\n", "")


def test_threads_and_each_samples_own_warnings():
    def analysis(model):
        warn(f"Doubt {model.parameters['r']:g}.")
        return 1 + 2j

    with ThreadPoolExecutor(3) as pool, pytest.warns(ContinWarning, match="6 of 6 samples gave a warning"):
        result = scan(MODEL, analysis, GRID, executor=pool)
    assert result["warning"].tolist() == [f"Doubt {r}." for r in GRID["r"]]
    assert result.outputs == ("value_real", "value_imag")


def test_a_standard_process_pool_and_its_breaking():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        with pytest.warns(ContinWarning, match="ZeroDivisionError: no luck"):
            assert_only_three_failed(scan(MODEL, fails_at_three(), GRID, executor=pool))
        with pytest.warns(ContinWarning, match="stopped after 2 of 6 samples: the executor broke"):
            assert not scan(MODEL, crashes_at_three(), GRID, executor=pool).complete


def test_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        result = scan(MODEL, FirstHopf("tau", (0, 2)), GRID, executor=client)
        assert result["tau_0"] == pytest.approx(math.pi / 2 / result["r"])
        with pytest.warns(ContinWarning, match="KilledWorker"):
            assert_only_three_failed(scan(MODEL, crashes_at_three(), GRID, executor=client))


def test_an_interrupted_scan_resumes_past_a_torn_line(tmp_path):
    path, calls = tmp_path / "scan.jsonl", []

    def analysis(model):
        calls.append(model.parameters["r"])
        if calls == [1, 2, 3, 4]:
            raise KeyboardInterrupt
        return model.parameters["r"] / 7

    with pytest.raises(KeyboardInterrupt):
        scan(MODEL, analysis, GRID, workers=1, output=path)
    path.write_bytes(path.read_bytes()[:-9])
    for workers in (1, 2):
        result = scan(MODEL, analysis, GRID, workers=workers, output=path)
        assert calls == [1, 2, 3, 4, 1, 2, 3, 4, 5, 6]  # two stored rows are checked
        assert result["value"].tolist() == [r / 7 for r in GRID["r"]]
    header, *rows = map(json.loads, path.read_text().splitlines())
    assert (header["format_version"], len(rows), rows[0]["parameters"]) == (1, 6, {"r": 1})


def test_a_file_of_another_scan_is_refused_and_kept(tmp_path):
    def scaled(factor):
        return lambda model: factor * model.parameters["r"]

    path = tmp_path / "scan.jsonl"
    scan(MODEL, scaled(2), GRID, workers=1, output=path)
    content = path.read_text()
    for model, analysis, grid, part in [
        (MODEL.with_parameters(K=2), scaled(2), GRID, "another model"),
        (MODEL, scaled(3), GRID, "another analysis"),
        (MODEL, doubled, GRID, "another analysis"),
        (MODEL, scaled(2), {"r": [1, 2]}, "another set of samples"),
    ]:
        with pytest.raises(contin.InputError, match=part):
            scan(model, analysis, grid, workers=1, output=path)
    assert path.read_text() == content
    for text, message in [
        ("my notes", "not the output of a scan"),
        (content.replace('"format_version": 1', '"format_version": 2'), "Upgrade"),
        (content.replace('"sample": 1,', '"sample": 99,'), "Line 3"),
    ]:
        path.write_text(text)
        with pytest.raises(contin.InputError, match=message):
            scan(MODEL, scaled(2), GRID, workers=1, output=path)
        assert path.read_text() == text


def test_ready_made_analyses_are_told_apart_by_their_settings(tmp_path):
    scan(MODEL, FirstHopf("tau", (0, 1)), {"r": [2]}, workers=1, output=tmp_path / "a")
    with pytest.raises(contin.InputError, match="another analysis"):
        scan(MODEL, FirstHopf("tau", (0, 2)), {"r": [2]}, workers=1, output=tmp_path / "a")


@pytest.mark.parametrize("returned", [[1, 2], {"r": 1}, {"error": 1}, MODEL])
def test_unusable_values_become_errors(returned):
    with pytest.warns(ContinWarning, match="Return a"):
        assert scan(MODEL, lambda model: returned, {"r": [1]}, workers=1).failed.all()


def test_an_analysis_that_cannot_travel():
    lock = threading.Lock()
    with pytest.raises(contin.InputError, match="workers=1"):
        scan(MODEL, lambda model: lock.locked(), GRID, workers=2)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"grid": {"rr": [1]}},
        {"grid": {"r": 1}},
        {"grid": {"r": [math.nan]}},
        {"grid": GRID, "samples": 3},
        {"grid": GRID, "ranges": {"K": (1, 2)}},
        {"grid": dict.fromkeys(("r", "K", "tau"), range(1000))},
        {"grid": {"r": range(10**12)}},
        {"ranges": {"r": (1, 2)}},
        {"ranges": {"r": (2, 1)}, "samples": 3},
        {"ranges": {"r": (1, 2)}, "samples": 3, "seed": None},
        {"grid": GRID, "workers": 0},
        {"grid": GRID, "executor": 2},
        {"grid": GRID, "executor": ThreadPoolExecutor},
        {"grid": GRID, "output": "scan.csv"},
        {"grid": GRID, "output": "no/such/folder/scan.jsonl"},
        {"grid": GRID, "analysis": R0},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(contin.InputError):
        scan(**{"model": MODEL, "analysis": doubled, **arguments})


def test_first_hopf_stops_where_the_equilibrium_ends():
    # x = ln β - 0.3τ turns negative at τ = 3.66 for β = 3; its slope, 1 - x, never reaches -1 before that.
    equation = {"x": "β exp(-0.3τ - x(t-τ)) x(t-τ) - x"}
    model = contin.Model.from_equations(equation, {"β": 3, "τ": 0})
    result = contin.scan(model, contin.FirstHopf("tau", (0, 6)), {"beta": [3, 80]}, workers=1)
    assert np.isnan(result["τ_0"]).tolist() == [True, False]
    assert result["beta"].tolist() == [3, 80]
    # The stable x = sqrt(1 - p) ends at p = 1. Only the branch that comes back has a Hopf point, at x = -0.2.
    equations = {"x": "1 - p - x^2", "u": "-(x + 0.2)*u - v", "v": "u - (x + 0.2)*v"}
    first = contin.FirstHopf("p", (0, 2), guess=[1, 0, 0])
    assert first(contin.Model.from_equations(equations, {"p": 0}))["p_0"] is None


def test_workers_log_through_their_parent(caplog):
    def analysis(model):
        logging.getLogger("contin.scans").info("r is %g", model.parameters["r"])
        return 0

    with caplog.at_level(logging.INFO, "contin"):
        scan(MODEL, analysis, {"r": [1, 2]}, workers=2)
    assert {"r is 1", "r is 2", "2 of 2 samples are done"} <= set(caplog.messages)
