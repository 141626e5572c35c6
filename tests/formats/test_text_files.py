import random
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import ROOT

import femphase as fp
from femphase.formats.tables.writing import write_csv

POINTS = [[1.5, 0], [0, 1.25], [-1.5, 0.5], [0, -2]]
PROBLEM = (ROOT / "tests/formats/data/problem-v1.toml").read_text()
ODE = (ROOT / "geometries/morris-lecar.ode").read_text()
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def rows(template, comma=False):
    return "".join(
        template.format(*(str(v).replace(".", ",") if comma else v for v in point)) + "\n" for point in POINTS
    )


def read(text, name, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return fp.read_outline(name).tolist() if name.endswith(".csv") else fp.read_problem(name)


@pytest.mark.parametrize(
    "text",
    [
        rows("{},{}"),
        "x,y\n" + rows(" {} , {} ,"),
        "x;y\n" + rows("{};{}", comma=True),
        rows("{}\t{}", comma=True),
        rows("  {}   {}"),
        rows("{} {}", comma=True),
        rows('"{}","{}"', comma=True),
        rows("{:e}, {:+.3f} # note"),
        "Wall 2, traced 2024\n\nv (mV),n\n" + rows("{},{}\n,\n"),
        "2024 outline\nsep=;\n" + rows(";{};{};"),
        "y,x\n" + rows("{1},{0}"),
        "y,x\n" + rows("{1},{0},"),
        "x,y,note\n" + rows("{},{},checked"),
        ",X,Y\n" + rows("7,{},{}"),
        "Date,2024\n" + rows("{},{}"),
        "Outline 2\n4\n" + rows("\t{} {}\t"),
        "#####\n#x,y\n#3,4\n" + rows("{},{}"),
        rows("{},{}").replace("-", "\u2212"),
    ],
)
def test_outlines_as_people_save_them(text):
    assert read(text, "wall.csv") == POINTS


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    for name, text in (("a.csv", rows("{},{}")), ("a.toml", PROBLEM), ("a.ode", ODE)):
        assert read(f"# 5 µA, café\n{text}".replace("\n", end), name, encoding) == read(text, name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{},{}", comma=True), "decimal commas need semicolons"),
        (rows("1,{},{}"), "Line 1.*3 columns"),
        (rows("{},{}") + "1,oops\n", "Line 5"),
        ("1.O,2\n" + rows("{},{}"), "Line 1"),
        ("nan,2\n" + rows("{},{}"), "Line 1"),
        (",2\n" + rows("{},{}"), "Line 1"),
        ("2\t\n" + rows("{}\t{}"), "Line 1"),
        ("1.7\n" + rows("{} {}"), "Line 1"),
        ("about 1.7,2\n" + rows("{},{}"), "Line 1"),
        ("about 1.7 2\n" + rows("{} {}"), "Line 1"),
        ("x,y\nunknown,2\n" + rows("{},{}"), "Line 2"),
        ("x,y\n#DIV/0!,2\n" + rows("{},{}"), "Line 2"),
        (rows("{};{}") + "#N/A;#N/A\n", "Line 5"),
        ("0,1\n" + rows("{:.2f},{:.2f}"), "pandas"),
        ("1,500\t2\n3\t4,250\n5\t6\n", "decimals or thousands"),
        ("1.500;2,5\n3;4\n5;6\n", "mixes"),
        ("x,y\n", "no rows"),
        ("1,2\n" * 30000, "limit"),
        ("PK\3\4\0 a spreadsheet", "not a text file"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_ambiguous_outlines(text, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(text, "wall.csv")


def test_a_problem_file_of_version_1():
    problem = read(PROBLEM, "a.toml")
    assert problem.domain == fp.Annulus(fp.Star("1.5"), fp.Circle(0.5), cut=1.0)
    solution = problem.solve()
    assert (solution.tol, solution.order) == (0.01, 2) and solution.period == pytest.approx(np.pi, rel=0.01)


@pytest.mark.parametrize("path", sorted((ROOT / "geometries").glob("*.toml")), ids=lambda path: path.stem)
def test_the_geometries_are_ready_to_run_from_any_folder(path):
    assert fp.read_problem(path).solve(tol=1e-2).converged


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("noise =", "nosie =", "'nosie'.*Did you mean 'noise'"),
        ("[domain]", "[domian]", "Did you mean 'domain'"),
        ("circle", "cirle", "Did you mean 'circle'"),
        ("tol =", "toll =", "Did you mean 'tol'"),
        ("circle = 0.5", "circle = 0.5, star = '1'", "exactly one"),
        ("circle = 0.5, center = [0, 0]", "polygon = 'missing.csv'", "missing.csv does not exist"),
        ("circle = 0.5, center = [0, 0]", "polygon = '.'", "not a regular file"),
        ("cut =", "period =", "does not go with"),
        ("version = 1", "version = 99", "newer femphase"),
        ("order = 2", "order = 2.5", "whole number"),
        ("w = 2.0", "w = 1" + "0" * 400, "too large"),
        ("w = 2.0", "w = " + "[" * 10000, "nested"),
        ("w = 2.0", "a." * 100000 + "w = 2.0", "dotted"),
        ("[model]", "[model", "not valid TOML.*line"),
    ],
    ids=range(14),
)
def test_mistakes_in_a_problem_file(old, new, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(PROBLEM.replace(old, new), "a.toml")


JUNK = [
    *"()[]{}=,;'\"\\\n#^*-.0 9\t@!\0é",
    "1e999",
    "nan",
    "inf",
    "9^9^9",
    "true",
    "[]",
    "[[1]]",
    "{}",
    "1979-05-27",
    "__import__('os').mkdir('x')",
]


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        if rng.random() < 0.3 and "=" in text[start:]:
            start = text.index("=", start) + 1
            text = text[:start] + rng.choice(JUNK) + "\n" + text[start:].partition("\n")[2]
        else:
            text = (
                text[:start]
                + rng.choice([*JUNK, "", text[other : other + 12]])
                + text[start + rng.randrange(4) :]
            )
    return text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ode", ODE),
        ("a.toml", PROBLEM),
        ("a.toml", (ROOT / "geometries/flower.toml").read_text()),
        ("a.toml", (ROOT / "femphase/examples/pendulum.toml").read_text()),
        ("a.csv", "x;y\n" + rows("{};{}", comma=True)),
    ],
    ids=range(5),
)
def test_fuzz(name, text):
    rng, refused = random.Random(0), 0
    for _ in range(600):
        try:
            with warnings.catch_warnings(action="ignore", category=fp.FemphaseWarning):
                read(mutated(text, rng), name)
        except fp.FemphaseError:
            refused += 1
    assert 0 < refused < 600 and [path.name for path in Path().iterdir()] == [name]


def test_text_in_csv_cannot_become_a_formula():
    write_csv(Path("a.csv"), ["a"], [["=1+1"], ['say "hi", twice'], [-1.5]])
    assert Path("a.csv").read_text() == 'a\n\'=1+1\n"say ""hi"", twice"\n-1.5\n'


@pytest.mark.parametrize(("header", "row"), [("w,V", "{1},{0}"), (",V,w", "7,{0},{1}"), ("x,y", "{0},{1}")])
def test_a_header_with_the_names_of_the_variables(header, row):
    Path("wall.csv").write_text(f"{header}\n{rows(row)}")
    text = '[model]\nnoise = 1\ndrift = { V = "-w", w = "V" }\n[domain]\nouter = { polygon = "wall.csv" }'
    assert read(text, "a.toml").domain == fp.Polygon(POINTS)
