"""Warnings and errors are data: each has a code and figures, and no code reads their words."""

import ast
import copy
import pickle
import re
from argparse import Namespace
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest
from files import LINKS, TRIPS, tables

import jaxnet as jn
from jaxnet.cli.benchmark import benchmark
from jaxnet.errors import Message, has_code, together
from jaxnet.io.reading import Reading
from jaxnet.report import findings
from jaxnet.report.outcome import Outcome
from jaxnet.study.load import check, read_study

PACKAGE = Path(jn.__file__).parent
RAISED = {"InputError", "InputWarning", "ConvergenceError", "UndefinedError"}
READS_TEXT = {"startswith", "endswith", "split", "partition", "find", "search", "match", "findall"}

SHORT = Message("short", "It is short.", length=2)
LONG = Message("long", "It is long.", length=9)


@cache
def nodes():
    """Every call and comparison in the package, with its file and line."""
    return [
        (f"{path.relative_to(PACKAGE).as_posix()}:{node.lineno}", node)
        for path in sorted(PACKAGE.rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call | ast.Compare)
    ]


def places_where(is_guilty):
    return [where for where, node in nodes() if is_guilty(node)]


def called(node):
    """The last name of the function that a node calls, if it is a call."""
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", getattr(node.func, "attr", None))
    return None


def is_text(node):
    """Whether any part of an expression is written text, other than inside a call."""
    if isinstance(node, ast.Constant | ast.JoinedStr):
        return isinstance(getattr(node, "value", ""), str)
    return not isinstance(node, ast.Call) and any(map(is_text, ast.iter_child_nodes(node)))


def code_given(node):
    """The code in a call that makes a message. It is the first text, after a mask of rows."""
    if called(node) not in ("Message", "warn", "fault", "about", "refuse") or is_python_warning(
        node
    ):
        return None
    constants = [each.value for each in node.args[:2] if isinstance(each, ast.Constant)]
    return constants[0] if constants else None


def is_python_warning(node):
    return called(node) == "warn" and ast.unparse(node.func) == "warnings.warn"


def raises_bare_words(node):
    return (called(node) in RAISED or is_python_warning(node)) and is_text(node.args[0])


def test_nothing_is_raised_in_bare_words():
    assert raises_bare_words(ast.parse("InputError(f'No {x}.')", mode="eval").body)
    assert places_where(raises_bare_words) == []


def test_each_code_is_a_name_that_is_put_into_words_once():
    places = defaultdict(list)
    for where, node in nodes():
        if code := code_given(node):
            places[code].append(where)
    assert len(places) > 150
    assert [code for code in places if not re.fullmatch(r"[a-z0-9_]+", code)] == []
    assert {code: found for code, found in places.items() if len(found) > 1} == {}


def reads_words(node):
    """Whether a node searches or cuts up `str(error)` or a `.message`, other than into lines."""
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn):
        read = node.comparators
    elif called(node) in READS_TEXT and [*map(ast.unparse, node.args)] != [repr("\n")]:
        read = [*node.args, getattr(node.func, "value", node.func)]
    else:
        return False
    words = r"str\((error|reason|warning|caught)\)|\.message\b(?!\.)"
    return any(re.search(words, ast.unparse(each)) for each in read)


def test_no_code_reads_the_words_of_an_error():
    for guilty in ("'a' in str(error)", "re.search('a', str(error))", "x.message.startswith('a')"):
        assert reads_words(ast.parse(guilty, mode="eval").body)
    assert places_where(reads_words) == []


def test_a_report_knows_a_note_by_its_code_whatever_its_words(tmp_path):
    eq = jn.solve(read_study(tables(tmp_path, trips=TRIPS + "2,2,7\n")).model)
    (usual,) = findings.notes(Outcome.of(eq))
    assert (usual.code, usual.figures) == ("trips_within_zones", {"trips": 7})
    reworded = Message(usual.code, "Sieben Fahrten bleiben in ihrer Zone.")
    assert findings.notes(Outcome.of(eq, notes=[reworded])) == [reworded]
    assert len(findings.notes(Outcome.of(eq, notes=[str(usual)]))) == 2


@pytest.mark.parametrize("kind", [jn.InputError, jn.InputWarning, jn.ConvergenceError])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_codes_and_figures_survive_copying(kind, copied):
    one = copied(kind(SHORT))
    assert (type(one), str(one), one.code, one.figures) == (kind, SHORT, "short", {"length": 2})
    several = copied(kind(together([SHORT, LONG])))
    parts = [(part.code, part.figures) for part in several.message.parts]
    assert parts == [("short", {"length": 2}), ("long", {"length": 9})]


def test_plain_words_from_a_users_own_class_get_a_general_code():
    error = jn.InputError("Mine.")
    assert (error.code, error.figures, error.message) == ("bad_input", {}, "Mine.")
    assert not has_code(["bad_input"], "bad_input")


def test_codes_and_figures_survive_being_placed_and_gathered():
    reading = Reading()
    with reading.step("study.toml"):
        raise jn.InputError(together([SHORT.at("line 2"), LONG]))
    with reading.step():
        raise jn.InputError("Mine.")
    with pytest.raises(jn.InputError) as caught:
        reading.finish()
    parts = caught.value.message.parts
    assert [part.code for part in parts] == ["short", "long", "bad_input"]
    assert parts[0] == "study.toml: line 2: It is short."
    assert parts[0].figures == {"length": 2, "where": "study.toml: line 2"}
    assert str(caught.value) == "\n".join(parts)


def test_the_faults_of_files_give_their_lines_and_sizes(tmp_path):
    links = "from,to,free_flow_time,capacity,directed\n1,2,1,9,true\n2,3,soon,9,perhaps\n"
    errors = {each.code: each for each in check(tables(tmp_path, links, TRIPS + "3,1,5\n")).errors}
    assert set(errors) == {"not_true_or_false", "not_a_number", "unroutable_trips"}
    assert errors["not_true_or_false"].endswith("directed is 'perhaps'. Make it true or false.")
    assert errors["not_a_number"].figures["lines"] == [3]
    assert errors["unroutable_trips"].figures["trips"] == 5


def test_an_issued_warning_has_its_code(tmp_path):
    with pytest.warns(jn.InputWarning) as issued:
        jn.load(tables(tmp_path, trips=TRIPS + "1,3,0.5\n"))
    assert [each.message.code for each in issued] == ["repeated_pairs"]


def test_codes_come_back_from_the_process_of_a_benchmark(tmp_path):
    source = tables(tmp_path / "in", LINKS.replace("4.5", "soon"), TRIPS + "3,1,5\n")
    args = Namespace(source=str(source), out=tmp_path / "out", repeats=1, devices=None)
    with pytest.raises(jn.InputError) as caught:
        benchmark(args)
    parts = caught.value.message.parts
    assert [part.code for part in parts] == ["not_a_number", "unroutable_trips"]
    assert parts[0].figures["lines"] == [2]
