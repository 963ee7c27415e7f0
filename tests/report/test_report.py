import csv
import json
import re
from html.parser import HTMLParser

import matplotlib
import pytest

import contin
from contin.report import chapter, markup
from contin.report.run import run_studies, run_study
from contin.report.tex.text import latex_text
from contin.study import keys
from contin.study.analyses import catalogue as analyses
from contin.study.file import starter_text

SMALL = """model = "hutchinson"
vary = { tau = [0, 3] }
[[claim]]
threshold = 1.5708
[[analysis]]
kind = "normal_form"
"""
FIGURE = '[[analysis]]\nkind = "spectrum"\n'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def written(folder, text, name="paper.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_starter_runs_and_its_report_is_whole(tmp_path):
    settings = dict(matplotlib.rcParams)
    result = run_study(written(tmp_path, starter_text()), tmp_path / "out")
    assert result.all_agree and not result.failures
    assert dict(matplotlib.rcParams) == settings
    assert re.search(r"printed +closed form +continuation", repr(result))
    folder, page = result.report.parent, Page(result.report)
    assert {"math", "img"} <= page.tags and "script" not in page.tags
    assert page.text.index("Verdicts") < page.text.index("Thresholds in τ")
    assert all((folder / link).is_file() for link in page.addresses if not link.startswith(("#", "data:")))
    figures = list(folder.glob("figures/*.pdf"))
    assert len(figures) == 2
    for figure in figures:
        assert b"/FontFile2" in figure.read_bytes()
        assert figure.with_suffix(".png").exists() and figure.with_suffix(".csv").exists()
    record = contin.load_result(folder / "results.json")
    assert record["counts"] == {"agrees": len(result.verdicts), "differs": 0, "undecided": 0}
    assert record["examples"][0]["parameters"]["mu"] == 0.2
    assert "jitcdde" in record["versions"] and record["tolerances"]


def test_every_kind_of_analysis(tmp_path):
    blocks = {
        "equilibria": "",
        "R0": "over = { beta1 = [0.1, 1], beta2 = [0, 1] }",
        "characteristic_equation": "",
        "spectrum": "min_real = -1",
        "thresholds": "",
        "delay_cases": 'model = "sirs_saturated_recovery"\nvary = { tau1 = [0, 5], tau2 = [0, 5] }',
        "normal_form": "",
        "sensitivity": 'of = "R0"',
        "diagram": 'vary = { beta1 = [0.05, 0.3] }\nagainst = "R0"',
        "chart": "vary = { tau = [0, 3], u = [0, 0.2] }\npoints = 4",
        "map": "vary = { tau = [0, 3], u = [0, 0.2] }\npoints = 4",
        "orbits": "profiles = [2]\npoints = 3\ndoublings = 1",
        "simulation": "duration = 20",
        "orbit_diagram": "points = 3\nduration = 100",
        "lyapunov": "duration = 200\nat = { tau = 0.5 }",
        "long_run": "runs = 2\nat = { tau = 0.5 }",
        "control": 'controls = { u = [0, 1] }\nrunning_cost = "I + u^2"\nhorizon = 2',
    }
    with_diffusion = ("dispersion", "patterns")
    assert {*blocks, *with_diffusion} == keys.ANALYSES.keys()
    own = f'[[example]]\n{blocks.pop("delay_cases")}\n[[example.analysis]]\nkind = "delay_cases"\n'
    text = (
        'model = "sirs_logistic_control"\ninfected = "I"\nvary = { tau = [1.5, 2.1] }\n'
        + own
        + "[[example]]\n"
    )
    text += "".join(f'[[example.analysis]]\nkind = "{kind}"\n{options}\n' for kind, options in blocks.items())
    (tmp_path / "space.toml").write_text(
        '[equations]\nu = "2 - (b + 1)*u + u^2*v"\nv = "b*u - u^2*v"\n[parameters]\nb = 2.9\n'
        "[diffusion]\nu = 1\nv = 8\n[space]\nlength = 3.7\n"
    )
    text += '[[example]]\nmodel = "space.toml"\nguess = [2, 1.45]\nvary = { b = [2.9, 2.93] }\n'
    text += "".join(f'[[example.analysis]]\nkind = "{kind}"\n' for kind in with_diffusion)
    result = run_study(written(tmp_path, text), tmp_path)
    assert result.failures == ()
    sections = [part for example in result.to_dict()["examples"] for part in example["sections"]]
    assert len(sections) == len(keys.ANALYSES)
    assert all(part["tables"] or part["figures"] for part in sections)


def test_a_users_text_stays_text(tmp_path):
    words = r"=1+1 <script>alert(1)</script> {{ 7*7 }} \input{x} $a_b$ 100% ../../up"
    quoted = json.dumps(words)
    text = f"""title = {quoted}\nsource = {quoted}\nnote = {quoted}\nmodel = "hutchinson"
        [[example]]\nname = {quoted}\nnote = {quoted}
        [[example.claim]]\nsource = {quoted}\nnote = {quoted}\nstable = true
        [[example.analysis]]\nkind = "equilibria"\nsource = {quoted}\nnote = {quoted}"""
    out = tmp_path / "a" / "b" / "out"
    (result,) = run_studies([written(tmp_path, text, "my paper #1.toml")], out)
    for page in (Page(result.report), Page(out / "index.html")):
        assert "script" not in page.tags and words in page.text
    names = [path.relative_to(out).as_posix() for path in contents(tmp_path / "a")]
    assert all(re.fullmatch(r"[\w/-]+\.\w+", name) for name in names)
    latex = (result.report.parent / "tables" / "verdicts.tex").read_text()
    assert r"\textbackslash{}input\{x\} \$a\_b\$ 100\%" in latex
    with (result.report.parent / "tables" / "verdicts.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["example"] == "'" + words


def test_equations_cannot_carry_markup():
    assert "<b" not in markup.mathml(r"\text{<b onclick=x>} + \mathrm{<b>}")
    assert latex_text("τ₁ ≤ 2") == r"$\tau$\textsubscript{1} $\leq$ 2"


def test_one_failure_does_not_lose_the_others(tmp_path):
    failing = '[[analysis]]\nkind = "orbits"\nvary = { tau = [0, 1] }\n[[analysis]]\nkind = "equilibria"\n'
    result = run_study(written(tmp_path, SMALL + failing), tmp_path)
    (failure,) = result.failures
    assert "no Hopf point" in failure and failure in Page(result.report).text
    assert result.all_agree
    assert len(list(result.report.parent.glob("tables/*equilibria.csv"))) == 1


def test_an_interrupted_run_leaves_the_last_report(tmp_path, monkeypatch):
    out = tmp_path / "out"
    run_study(written(tmp_path, SMALL), out)
    before = contents(out)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setitem(analyses.ANALYSES, "spectrum", (interrupt, ""))
    with pytest.raises(KeyboardInterrupt):
        run_study(written(tmp_path, SMALL.replace("model", "parameters = { r = 2 }\nmodel") + FIGURE), out)
    assert contents(out) == before


def test_a_new_report_removes_only_what_the_last_one_wrote(tmp_path):
    folder = run_study(written(tmp_path, SMALL + FIGURE), tmp_path).report.parent
    mine = written(folder / "figures", "", "mine.png")
    run_study(written(tmp_path, SMALL), tmp_path)
    assert list((folder / "figures").iterdir()) == [mine]


def test_several_studies_in_parallel_with_an_index(tmp_path):
    paths = [written(tmp_path, SMALL.replace("1.5708", value), f"{value}.toml") for value in ("1.6", "1.7")]
    results = run_studies(paths, tmp_path / "out", workers=2)
    assert [result.all_agree for result in results] == [True, False]
    run_studies(paths[:1], tmp_path / "out")
    assert Page(tmp_path / "out" / "index.html").addresses == ["./1-6/report.html", "./1-7/report.html"]


def test_nothing_runs_if_a_file_or_the_folder_is_at_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(chapter, "judge_claim", None)
    good = written(tmp_path, SMALL)
    with pytest.raises(contin.InputError, match="does not exist"):
        run_studies([good, tmp_path / "missing.toml"])
    with pytest.raises(contin.InputError, match="different file names"):
        run_studies([good, good], tmp_path)
    with pytest.raises(contin.InputError, match="Cannot write"):
        run_study(good, good)
