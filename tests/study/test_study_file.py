from decimal import Decimal

import pytest

import contin
from contin.study import keys
from contin.study.analyses.catalogue import ANALYSES
from contin.study.claims.judge import JUDGES
from contin.study.file import builtin_studies, load_study, starter_text

HEAD = 'model = "hutchinson"\nvary = { tau = [0, 3] }\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text, **options):
        (tmp_path / "paper.toml").write_text(text, encoding="utf-8")
        return load_study(tmp_path / "paper.toml", **options)

    return loaded


def test_every_key_has_its_code_and_is_offered_by_the_starter():
    assert keys.CLAIMS.keys() == JUDGES.keys()
    assert keys.ANALYSES.keys() == ANALYSES.keys()
    kinds = [*keys.CLAIMS.values(), *keys.ANALYSES.values()]
    assert {option for kind in kinds for option in kind.options.split()} == keys.OPTIONS.keys()
    assert all(name in starter_text() for name in [*keys.CLAIMS, *keys.ANALYSES])


def test_builtin_studies():
    assert list(builtin_studies()) == ["li_wang_chen", "liu_wang", "liu_xu", "si_patterns", "yan_jia", "zhu"]
    with pytest.raises(contin.InputError, match="Did you mean 'liu_wang'"):
        load_study("liu_wnag")


@pytest.mark.parametrize("written", ["1.5700", '"1.5700"', "1,5700", "“1.5700”"])
def test_trailing_zeros_are_kept(load, written):
    (claim,) = load(f"{HEAD}[[claim]]\nthreshold = {written}").examples[0].claims
    assert claim.stated.as_tuple() == Decimal("1.5700").as_tuple()


def test_settings_are_inherited_and_overridden(load):
    study = load(f"""{HEAD}history = [0.2]
        definitions = {{ a = "2*r" }}
        [[example]]
        parameters = {{ r = 2 }}
        definitions = {{ b = "a + 1" }}
        [[example.claim]]
        at = {{ "τ" = 1 }}
        history = {{ N = "1 + t/10" }}
        stable = false
        values = {{ b = 5 }}
        [[example]]
        [[example.claim]]
        stable = true
        [[example]]
        model = "mackey_glass"
        [[example.claim]]
        stable = false
        """)
    first, second, third = (example.claims[0].setting for example in study.examples)
    assert dict(first.model.parameters) == {"r": 2, "tau": 1}
    assert (first.history, set(first.definitions)) == ({"N": "1 + t/10"}, {"a", "b"})
    assert (second.model.parameters["r"], second.history, set(second.definitions)) == (1, {"N": 0.2}, {"a"})
    assert (third.model.states, third.vary, third.history) == (("x",), {}, None)


def test_an_inline_model_shares_its_definitions_with_formulas(load):
    study = load("""vary = { tau = [0, 3] }
        [equations]
        N = "g*N*(1 - N(t - tau))"
        [parameters]
        r = 1
        tau = 0
        [definitions]
        g = "2*r"
        w = "frequency"
        quarter = "pi/(2*w)"
        [[claim]]
        threshold = "quarter"
        frequency = "g"
        """)
    assert [claim.kind for claim in study.examples[0].claims] == ["threshold", "frequency"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("titel = 'x'", "Did you mean 'title'"),
        ("format = 2", "Upgrade"),
        ("", "nothing to run"),
        (
            "[[example]]\nparamters = { r = 1 }",
            "'example 1': Unknown key 'paramters'. Did you mean 'parameters'",
        ),
        ("[[claim]]\ntreshold = 1", "claim 1: Unknown key 'treshold'. Did you mean 'threshold'"),
        ("[[claim]]\nsource = 'x'", "states nothing"),
        ("[[claim]]\nstable = true\ncrossing = 2", "Unknown key 'crossing'"),
        ("[[claim]]\nstable = 'yes'", "stable: Write true or false"),
        ("[claim]\nstable = true", "double brackets"),
        ("[[example]]\n[[claim]]\nstable = true", r"write \[\[example.claim\]\]"),
        (
            "[[example]]\nname = 'a'\n[[example]]\nname = 'a'\n[[example.claim]]\nstable = true",
            "Two examples",
        ),
        ("[[claim]]\nR0 = 2", "needs the key 'infected'"),
        ("[[claim]]\nthreshold = 'pi/(2*rr)'", "Unknown name 'rr'"),
        ("[[claim]]\nthreshold = 'r*t'", "not the time t"),
        ("[[claim]]\nfrequency = 'frequency'", "only in a threshold"),
        ("[[claim]]\nthreshold = 1\ncrossing = 0", "whole number from 1"),
        ("[[claim]]\nthreshold = 1\nvary = { tau = [3, 0] }", "reversed"),
        ("[[claim]]\nthreshold = 1\nvary = { tua = [0, 3] }", "Did you mean 'tau'"),
        ("[[claim]]\nthreshold = 1\nat = { tau = 'r' }", "tied"),
        ("[[claim]]\nstable = true\nat = { tau = -1 }", "negative"),
        ("[[claim]]\nequilibrium = [1, 2]", "has 2 values"),
        ("[[claim]]\nunstable_window = [2, 1]", "increasing order"),
        ("[[claim]]\ndirection = 'supercritcal'", "Did you mean 'supercritical'"),
        ("[[claim]]\nnormal_form = { C1 = 2 }", "imaginary part"),
        ("[[analysis]]\nduration = 1", "Say which analysis"),
        ("[[analysis]]\nkind = 'simulaton'", "Did you mean 'simulation'"),
        ("[[analysis]]\nkind = 'simulation'", "needs the key 'duration'"),
        ("[[analysis]]\nkind = 'chart'", "two ranges"),
    ],
)
def test_faults_are_named_before_anything_runs(load, text, message):
    with pytest.raises(contin.InputError, match=message):
        load(HEAD + text)


def test_a_python_model_runs_only_when_allowed(load, tmp_path):
    marker = tmp_path / "ran"
    code = f"open({str(marker)!r}, 'w').close()\nfrom contin.models.hutchinson import model"
    (tmp_path / "own.py").write_text(code)
    in_example = f'{HEAD}[[example]]\nmodel = "own.py"\n[[example.claim]]\nstable = true'
    for text in ('model = "own.py"\n[[claim]]\nstable = true', in_example):
        with pytest.raises(contin.InputError, match="allow-python"):
            load(text)
    assert not marker.exists()
    assert load(in_example, allow_python=True).examples[0].setting.model.states == ("N",)
