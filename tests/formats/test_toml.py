import tomllib

import pytest
from reading import assert_hutchinson, loaded

import contin
from contin import InputError
from contin.formats.toml.lenient import read_toml

CLEAN = '[equations]\nN = "r*N*(1 - N(t-tau))"\n[parameters]\nr = 1.0\ntau = 0.5\n'
GREEK = CLEAN.replace("tau", "τ")
WINDOWS = "# Müller’s model\n" + CLEAN.replace('"r*N*(1 -', "“r·N×(1 –").replace(')"', ")”")
SAVED = {
    "clean": CLEAN,
    **{code: GREEK.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "windows": WINDOWS.encode("cp1252"),
    "remark in Greek": ("# καθυστέρηση\n" + CLEAN).encode("cp1253"),
    "remark in Chinese": ("# 时滞\n" + CLEAN).encode("gbk"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bare Greek key": CLEAN.replace("tau =", "τ ="),
    "bare derivative": CLEAN.replace("N =", "dN/dt ="),
    "curly quotes": WINDOWS,
    "single curly quotes": CLEAN.replace('"r', "‘r").replace(')"', ")’"),
    "no quotes": CLEAN.replace('"', ""),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "inline": 'equations = {N = "r*N*(1 - N(t-tau))"}\nparameters = {tau = 0,5, r = 1,0}',
    **{text: CLEAN.replace("0.5", text) for text in ['"0.5"', ".5", "1/2", "0,5", '"0,5"', "5e−1  # days"]},
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_hutchinson_as_really_saved(tmp_path, content):
    model = loaded(tmp_path, "model.toml", content)
    assert sorted(model.parameters.values()) == [0.5, 1]
    assert_hutchinson(model, next(name for name in model.parameters if name != "r"))


REFUSED = [
    (GREEK.encode("cp1253"), "line 5.*Save it as UTF-8"),
    (CLEAN.replace("t-tau", "t-τ").encode("cp1253"), "line 2.*Save it as UTF-8"),
    (CLEAN.replace("0.5", "2π").encode("mac-roman"), "Save it as UTF-8"),
    (GREEK.encode("cp1252", "replace"), r"'\?'"),
    (CLEAN.encode("utf-16")[:-1], "damaged"),
    (b"PK\x03\x04\x00\x00 a zipped document", "not plain text"),
    (CLEAN.replace("0.5", "1,500"), "line 5, column 7.*ambiguous"),
    (CLEAN.replace("0.5", "nan"), "finite"),
    (CLEAN.replace("0.5", ""), "line 5.*no value"),
    (CLEAN.replace("r*N", "r*M"), "line 2, column 8: Unknown name 'M'"),
    (CLEAN.replace('"r*N', '"""\nr*N\n*M').replace(')"', ')"""'), "line 4, column 2"),
    (CLEAN.replace("r*N", r"\nu*N") + "u = 1", "Unknown name 'nu'"),
    (CLEAN.replace(')"', ")"), "line 2.*not closed"),
    (CLEAN + "r = 2\n", "line 6.*twice"),
    (CLEAN + "some prose\n", "line 6.*name = value"),
    (CLEAN.replace("[parameters]", "[paramters]"), "Did you mean 'parameters'"),
    ("guess = [0,5, 1,5]\n" + CLEAN, "decimal commas"),
    ("", "no equations"),
]


@pytest.mark.parametrize("content, message", REFUSED, ids=[message for _, message in REFUSED])
def test_doubtful_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, "model.toml", content)


def test_every_table_of_a_model(tmp_path):
    tables = '[definitions]\nG(x) = "2x"\n[guess]\nN = "0,9"\n[history]\nN = "0,5"\n[outputs]\ntwice = "G(N)"'
    model = loaded(tmp_path, "model.toml", f'name = "A"\ndescription = "B"\n{CLEAN}{tables}')
    assert (model.name, model.description, model.guess.tolist()) == ("A", "B", [0.9])
    assert float(model.history["N"]) == 0.5
    assert str(model.outputs["twice"]) == "2*current_y(0)"


def test_strict_toml_reads_as_in_tomllib(tmp_path):
    text = (
        'a.b."c.d" = [1, -2_000, 0x1f, [1e3, +0.5], {x = 1, y.z = "#,]"}, # remark\n  -inf,\n]\n'
        "\"\" = ''\nwhen = 1979-05-27T07:32:00Z\nyes = true\n"
        'long = """\nfirst \\\n  second ""quoted"" \\u03b2\\t“curly”"""""\n'
        "raw = '''\nC:\\new 'x' '''\npair = [0,8]\n"
        "[[ example ]]\nn = 1\n[example.sub]\nempty = {}\n[[example]]\nn = []"
    )
    (tmp_path / "any.toml").write_text(text, encoding="utf-8")
    assert read_toml(tmp_path / "any.toml") == tomllib.loads(text)


def test_a_stray_byte_spoils_only_itself(tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes(b"# caf\xe9\n" + 'name = "Modèle"\n[equations]\nx = "−x"'.encode())
    model = contin.load_model(path)
    assert (model.name, model.notes) == ("Modèle", ())


def test_prose_in_another_code_page_is_not_misread_silently(tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes('name = "传染病模型"\n[equations]\nx = "-x"'.encode("gbk"))
    with pytest.warns(contin.ContinWarning, match="Save it as UTF-8"):
        contin.load_model(path)
