import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from reading import assert_hutchinson, loaded, slopes, thresholds
from reference import every_case, model_of

import contin
from contin import InputError, Model
from contin.formats.xppaut.writer import write_ode
from contin.model.notation import t, y


@pytest.mark.parametrize(
    "text",
    [
        "x'=r*x*(1-delay(x,tau))\npar r=1,tau=.5\ndone",
        "p r=1 tau=1\ndx/dt = R*X*(1-DELAY(X,Tau))\nd\nThis prose isn't read: table w",
        "# remark \\\nparam tau = 1 ,\nnumber k=1\nx'=x*(1-  \\\n  delay(x,tau)/k) # why\n@ delay=9",
        "params half=.5, tau=1\n!r=2*half\nroom=1-past\npast=delay(x,tau)\nx'=r*x*room\naux room=room",
        "x'=f(delay(x,tau),x)\nf(x,tau)=tau*g(X)\ng(T)=1-t\npar tau=1\ninit x=.5\nx(0)=.5",
        "x[1..1]'=[j]*x[j]*(1-delay(x[j*1],tau))\npar tau=1",
        "x'=if(x>0)then(x*heav(x))else(0)*(1-delay(x,tau))*2^3^2/64*log(exp(1))\npar tau=1",
        "d=1\np = 1\nx'=d*x*(p-delay(x,tau))\npar tau=1\n\" a remark {tau=2}\nset long {tau=9}\nonly t,x",
        "x'=x*(1−delay(x,τ))\r\npar tau=1\r\n".encode("utf-16"),
    ],
)
def test_hutchinson_for_xppaut(tmp_path, text):
    assert_hutchinson(loaded(tmp_path, "model.ode", text))


# Each value is what XPPAUT 6.11 prints.
@pytest.mark.parametrize(
    "formula, value",
    [
        ("2^3^2", 64),
        ("2**3**2", 64),
        ("-a^2", -4),
        ("log(10)", 2.3025851),
        ("1+2>2", 1),
        ("3>2*2", 2),
        ("3>2>1", 0),
        ("1+1&0", 1),
        ("1&1*2", 2),
        ("1|1+1", 2),
        ("3-a&1", 2),
        ("not(0)+1", 2),
        ("not(a)>1", 0),
        ("heav(0)+sign(0)", 1),
        ("mod(-1,3)+flr(-1.5)", 0),
        ("a==2.0", 1),
        ("sum(1,3.9)of(i'^2)+1", 15),
        ("sum(3,1)of(i')", 0),
        ("sum(1,a)of(sum(1,3)of(i'))^2", 144),
        ("sum(0,2)of(shift(a,i'))\npar b=3,c=4", 9),
        ("shift(x,2)\np=3*a\nq=p+1", 7),
        ("w(1.5)+10*w(3)+100*w(-1)\ntable w % 3 0 2 t^2", -27.5),
        ("w(x+1.5)+10*w(x+3)+100*w(x-1)\ntabular w % 3 0 2 a*t^2/2", -27.5),
        ("if(1>2)then(3)else(4)^2", 16),
        ("if((a>1)&(a<2))then(1)else(if(a)then(5)else(6))", 5),
    ],
)
def test_formulas_follow_xppaut_and_survive_export(tmp_path, formula, value):
    model = loaded(tmp_path, "model.ode", f"par a=2\nx'={formula}")
    for read in model, loaded(tmp_path, "again.ode", write_ode(model)):
        assert slopes(read, [0]) == pytest.approx([value], rel=1e-7)


@pytest.mark.parametrize(
    "lines, slope, note",
    [
        ("par a=2\ncircular structure", 2, "Line 2: 'circular structure' declares nothing"),
        ("par a=2\ninitial conditions\n-----\nfirst cell, a=3 mS", 2, "Line 4: .* is skipped"),
        ("pra a=2;", 2, "'pra' is read as 'parameters'"),
        ("par a=1/2", 0.5, "a=1/2 is read as 0.5. XPPAUT reads 1"),
        ("number a=Exp(1)", math.e, "XPPAUT reads 0"),
        ("par a=1\nx(0)=cos(t)", 1, "x starts from 1. XPPAUT starts it from 0"),
        ("a=1+b/2\nb=3+a/4+c/4\nc=a+b-6", 3, "defined in a circle, and is solved for"),
        ("par n=2\na=sum(1,n)of(i')", 3, "n stays 2"),
    ],
)
def test_what_is_skipped_or_read_otherwise_than_in_xppaut_is_noted(tmp_path, lines, slope, note):
    model = loaded(tmp_path, "model.ode", f"{lines}\nx'=a")
    assert slopes(model, [0]) == pytest.approx([slope])
    assert re.search(note, repr(model))


def test_a_ring_written_with_a_sum_of_delayed_neighbours(tmp_path):
    text = "table w % 3 0 2 -1/3\nx[0...2]'=sum(0,2)of(w(abs([j]-i'))*del_shft(x0,i',tau))\npar tau=1"
    model = loaded(tmp_path, "model.ode", text)
    assert slopes(model, [1, 2, 6]) == pytest.approx([-3, -3, -3])
    assert dict(model.delays) == {"tau": 1}


@pytest.mark.parametrize(
    "states, parameters, message",
    [(1, 295, "294 parameters"), (1949, 1, "1,948 states")],
)
def test_export_refuses_what_xppaut_cannot_hold(states, parameters, message):
    model = Model([-y(i) for i in range(states)], parameters={f"k{i}": 1 for i in range(parameters)})
    with pytest.raises(InputError, match=message):
        model.to_ode()


@pytest.mark.skipif(not shutil.which("xppaut"), reason="needs XPPAUT")
def test_xppaut_runs_an_export_with_reserved_names_and_long_formulas(tmp_path):
    waves = "+".join(f"cos({k}*t/50)" for k in range(1, 13))
    idle = "+".join(f"{k % 7 + 2}*z^{k}" for k in range(1, 200))
    model = Model.from_equations(
        {"x": f"Set - x(t - 1) + {idle}", "z": "0"}, {"Set": 1}, history={"x": waves, "z": 0}
    )
    model.to_ode(tmp_path / "m.ode")
    subprocess.run(["xppaut", "m.ode", "-silent"], cwd=tmp_path, capture_output=True, timeout=60, check=True)
    time, x, _ = np.loadtxt(tmp_path / "output.dat")[100]
    assert (time, x) == pytest.approx(
        (1, 13 - sum(math.sin(k / 50) * 50 / k for k in range(1, 13))), rel=1e-3
    )


def test_a_tightly_bound_comparison_is_noted(tmp_path):
    assert "a+(b>c)" in loaded(tmp_path, "model.ode", "x'=heav(x+1>2)").notes[0]
    assert not loaded(tmp_path, "model.ode", "x'=2*(x>1)+((x+1)>2)").notes


def test_arrays(tmp_path):
    text = (
        "x0'=0\nx[1..3]'=x[j-1]+[j*2]\n%[1..2]\nu[j]'=x[j+1]\nv[j]'=k[j]\n%\npar k[1..2]=[j]\ninit x[1..3]=1"
    )
    model = loaded(tmp_path, "model.ode", text)
    assert model.states == ("x0", "x1", "x2", "x3", "u1", "v1", "u2", "v2")
    assert slopes(model, range(8)) == [0, 2, 5, 8, 2, 1, 3, 2]
    assert model.guess.tolist() == [0, 1, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "lines, before, start",
    [
        ("init x=1", 0, 1),
        ("x(0)=3", 3, 3),
        ("x(0)=mod(3,pi)", 3, 3),
        ("X(0)=a+t", 1, 2),
        ("x(0)=3\ninit x=1", 3, 1),
        ("init x=1\nx(0)=3", 3, 3),
    ],
)
def test_initial_data_and_their_export(tmp_path, lines, before, start):
    model = loaded(tmp_path, "model.ode", f"par a=2\nx'=-delay(x,1)\n{lines}")
    assert any("history at zero" in note for note in model.notes) == (lines == "init x=1")
    for read in model, loaded(tmp_path, "again.ode", write_ode(model)):
        assert [float(read.history["x"].subs({t: time, "a": 2})) for time in (-1, 0)] == [before, start]


@pytest.mark.parametrize(
    "lines, departures",
    [
        ("x[1..2](0)=1", ["leaves the history at zero"]),
        ("x[1..2](0)=cos(t)", ["leaves the history at zero"]),
        ("x[1..2](0)=1\ninit x1=3", ["XPPAUT starts it from 1", "leaves the history at zero"]),
        ("%[1..2]\nx[j](0)=1\n%", []),
    ],
)
def test_an_array_line_gives_a_history_unlike_in_xppaut(tmp_path, lines, departures):
    model = loaded(tmp_path, "model.ode", f"x[1..2]'=-delay(x[j],1)\n{lines}")
    assert float(model.history["x2"].subs({t: -1e-9})) == pytest.approx(1)
    assert all(words in note for words, note in zip(departures, model.notes, strict=True))


def test_init_alone_is_simulated_from_a_zero_history(tmp_path):
    run = contin.simulate(loaded(tmp_path, "model.ode", "x'=-delay(x,1)\ninit x=1"), None, 2)
    assert run(np.array([0.5, 1.5]))[:, 0] == pytest.approx([1, 0.5], abs=1e-6)


@pytest.mark.parametrize(
    "line, message",
    [
        ("table w w.tab", "'table'.*not supported"),
        ("special k=conv(even,9,2,w,x)", "'special'.*not supported"),
        ("volt u=1", "'volterra'.*not supported"),
        ("u(t)=int{exp(-t)#x}", "Volterra.*not supported"),
        ("wiener w", "'wiener'.*not supported"),
        ("global 1 x-1 {x=0}", "'global'.*not supported"),
        ("markov z 2", "'markov'.*not supported"),
        ("0=u-x", "Algebraic.*not supported"),
        ("u(t+1)=u", "Maps.*not supported"),
        ("@ total=9,meth=discrete", "Maps are not supported"),
        ("#include more.ode", "'#include' is not supported"),
        ("u'=sum(1,x)of(i')", "may not depend on states"),
        ("u'=sum(1,1e9)of(i')", "passes the limit"),
        ("u'=i'", "only in sum"),
        ("u'=shift(x,2)", "leads past"),
        ("u'=ran(1)", "'ran' is not supported"),
        ("table w % 1 0 1 t", "two points or more"),
        ("glbal 1 x-1 {x=0}", "'global'.*not supported"),
        ("par a=2*x", "use a line !a=formula"),
        ("par a=2,5", "decimal comma"),
        ("par X=1", "declared twice"),
        ("par T=1", "is time"),
        ("init u=1", "no state"),
        ("u'=2x", "operator is missing"),
        ("u'=x(t-1)", r"delay\(x,tau\)"),
        ("u'=2*not(x)", "miscomputes"),
        ("u'=[1-x]", "round brackets"),
        ("%[1..2]", "not closed"),
        ("f(u)=f(u)", "recursive"),
        ("u=u+1", "recursive"),
        ("u=x+u^2", "recursive"),
        ("u=x+heav(u)", "recursive"),
        ("u=x+delay(u,1)/2", "cannot be delayed"),
    ],
)
def test_refusals_name_the_cause_and_line(tmp_path, line, message):
    with pytest.raises(InputError, match=f"line 2, .*{message}"):
        loaded(tmp_path, "model.ode", f"x'=-x\n{line}\n")


@every_case
def test_export_keeps_the_thresholds(tmp_path, case):
    write_ode(model_of(case), tmp_path / "model.ode")
    model = contin.load_model(tmp_path / "model.ode")
    start = contin.find_equilibrium(model, case["equilibrium"])
    branch = contin.continue_equilibrium(start, case["vary"], case["interval"])
    expected = sorted(point["value"] for point in case["hopf"])
    assert sorted(point.value for point in branch.hopf_points) == pytest.approx(expected, rel=1e-8)


def test_export_renames_what_xppaut_cannot_tell_apart(tmp_path):
    parameters = {
        "n": 2,
        "N_2": 3,
        "T": 0.25,
        "τ": 1,
        "delay": "2*τ",
        "growth_rate_a": 4,
        "growth_rate_b": 24,
    }
    formula = "n*N_2*growth_rate_a/growth_rate_b*N*(1 - N(t - delay/2))*4T"
    text = write_ode(Model.from_equations({"N": formula}, parameters, name="Müller’s\nmodel"))
    model = loaded(tmp_path, "model.ode", text)
    names = [*model.states, *model.parameters, *model.ties]
    assert text.isascii() and "# n is written n_3" in text
    assert len({name.lower() for name in names}) == 8 and max(map(len, names)) <= 9
    assert_hutchinson(model)


def test_export_of_memory_outputs_and_long_formulas(tmp_path):
    waves = " + ".join(f"sin({k}*x)/{k}" for k in range(1, 200))
    equations = {"x": f"-memory(x, T, 2) + 0.1*({waves})*asinh(-x)^-2*max(x, 1, T)*u(t-1)"}
    model = Model.from_equations(equations, {"T": 2, "u": 3}, guess=[1], outputs={"past": "x(t-T)"})
    text = write_ode(model)
    total = sum(math.sin(k * 0.3) / k for k in range(1, 200))
    expected = [-2 + 0.6 * total / math.asinh(0.3) ** 2, 0.3 - 1, 1 - 2]
    assert max(map(len, text.splitlines())) < 700 and "aux past=delay(x,T_2)" in text
    assert slopes(loaded(tmp_path, "model.ode", text), [0.3, 1, 2]) == pytest.approx(expected, rel=1e-12)


def test_export_keeps_every_digit(tmp_path):
    model = Model.from_equations({"x": "-0.30000000000000004*a*x(t-tau)"}, {"a": 1e-9 / 3, "tau": 1})
    again = loaded(tmp_path, "model.ode", write_ode(model))
    assert slopes(again, [1]) == slopes(model, [1])
    assert thresholds(again, [0], "tau", 2e10) == pytest.approx([math.pi / 2 * 1e10])
