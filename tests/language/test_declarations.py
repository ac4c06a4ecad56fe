"""Faults in a declaration, and the parsers of formulas and of trees."""

import json
import random
from contextlib import suppress

import pytest
from sympy import exp, log, pi

import gascompile
from gascompile import DeclarationError, Model, observed, parameter, score, state
from gascompile.language.catalogue import locate
from gascompile.language.loading import load_declaration
from gascompile.language.trees import from_tree, to_tree
from gascompile.language.variants import vary

y, h, f, g = observed("y"), parameter("h", low=0), state("f"), state("g")
NORMAL = -log(2 * pi * h) / 2 - y**2 / (2 * h)
SOURCE = locate("student_t").read_text()


def declared(name):
    return load_declaration(locate(name), locate(name).read_bytes())


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (SOURCE + "\nx = (", "syntax error"),
        (SOURCE.replace("model =", "other ="), "no `model`"),
        (SOURCE.replace('parameter("mu")', '__import__("sympy").Symbol("mu")'), "mu"),
        (SOURCE.replace("links={h: f}", 'links={parameter("k"): f}'), "no such parameter"),
        (SOURCE.replace("- loggamma(nu / 2)", ""), "mass"),
    ],
)
def test_a_faulty_file_gets_one_message_and_writes_nothing(cli, tmp_path, source, cause):
    (tmp_path / "mine.py").write_text(source)
    done = cli("mine.py")
    assert done.exit_code == 1
    assert "mine.py" in done.stderr and cause in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "generated").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"update": {g: g + score(f)}}, "g"),
        ({"update": {"k": f}}, "no state"),
        ({"scaling": "invers"}, "inverse_sqrt"),
        ({"lags": (0, 1)}, "two whole numbers"),
    ],
)
def test_faulty_dynamics(arguments, cause):
    with pytest.raises(DeclarationError, match=cause):
        Model(NORMAL, {h: exp(f)}, **arguments)


def test_too_many_states_are_refused_at_once():
    with pytest.raises(DeclarationError, match="40"):
        Model(NORMAL, {h: exp(sum(state(f"f{i}") for i in range(41)))})


def test_a_misspelt_name_lists_the_valid_ones():
    with pytest.raises(DeclarationError, match=r"Did you mean student_t.*weibull"):
        gascompile.compile("studnet_t")


def test_every_declaration_survives_its_tree():
    for name in gascompile.catalogue():
        tree = to_tree(declared(name))
        assert to_tree(from_tree(json.loads(json.dumps(tree)))) == tree, name


def test_a_formula_runs_no_code(tmp_path):
    with pytest.raises(DeclarationError):
        vary(declared("normal"), driver=f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())


def test_any_formula_is_taken_or_refused_cleanly():
    rng, model, taken = random.Random(0), declared("student_t"), 0
    words = [
        *[
            "y",
            "h",
            "f",
            "nu",
            "exp(",
            "log(",
            "score(",
            "lag(",
            "Piecewise(",
            "(",
            ")",
            ")",
            ",",
            "+",
            "-",
            "*",
            "/",
            "**",
            "^",
            "<",
            "0",
            "1",
            "2.5",
            "1e999",
            ".",
            "[",
            "'",
        ],
        " ",
    ]
    for _ in range(1500):
        with suppress(DeclarationError):
            vary(model, driver="".join(rng.choices(words, k=rng.randint(1, 7))))
            taken += 1
    assert 0 < taken < 1500
