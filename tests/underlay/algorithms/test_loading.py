"""Naming an algorithm, and sending it to a process that has never seen it."""

import json
import pickle
import subprocess
import sys
import threading

import pytest

from underlay import Algorithm, InputError, Options, load_result, save_result, solve
from underlay.algorithms import BestResponse
from underlay.algorithms.loading import load_algorithm, portable
from underlay.models import example

MINE = """import underlay
class Mine(underlay.Algorithm):
    def update(self, link):
        from {helper} import GAIN
        return GAIN
"""
GAIN = 1


class Global(Algorithm):
    def update(self, link):
        return GAIN


@pytest.fixture
def home(tmp_path, monkeypatch):
    (folder := tmp_path / "home").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return folder


def test_every_form_of_name_travels_with_what_it_imports(home, tmp_path):
    (home / "lab").mkdir()
    (home / "lab" / "rule.py").write_text(MINE.format(helper="lab.gains"))
    (home / "lab" / "gains.py").write_text("GAIN = 5")
    (home / "my_rule.py").write_text(MINE.format(helper="my_gains"))
    (home / "my_gains.py").write_text("GAIN = 7")
    (home / "private.py").write_text("UNRELATED = 1")
    gain = 9

    class Local(Algorithm):
        def update(self, link):
            return gain

    given = "my_rule.py:Mine", "my_rule:Mine", "lab.rule:Mine", Local, Global
    sent = [portable(Options(algorithm=each)) for each in given]
    assert sent[0].algorithm.files.keys() == {"my_rule.py", "my_gains.py"}
    assert json.dumps(sent[3].stored()["algorithm"]).endswith('Local"')
    home.rename(tmp_path / "gone")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    script = """import pickle, sys
from underlay.algorithms import load_algorithm
print(*(load_algorithm(each.algorithm)().update(None) for each in pickle.load(sys.stdin.buffer)))"""
    said = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(sent), cwd=elsewhere)
    assert said.split() == [b"7", b"7", b"5", b"9", b"1"]


def test_a_built_in_goes_by_its_name_however_it_was_given():
    for given in (BestResponse, "underlay.algorithms.best_response:BestResponse"):
        assert portable(Options(algorithm=given)) == Options()


def test_sending_a_class_leaves_it_tied_to_its_own_variables(monkeypatch):
    load_algorithm(portable(Options(algorithm=Global)).algorithm)
    monkeypatch.setitem(globals(), "GAIN", 2)
    assert Global().update(None) == 2


def test_a_file_that_was_edited_is_read_again(home):
    for timeout_s in (1, 2):
        (home / "mine.py").write_text(MINE.format(helper="math") + f"    timeout_s = {timeout_s}\n")
        assert load_algorithm("mine.py:Mine").timeout_s == timeout_s


GOOD = MINE.format(helper="math")


@pytest.mark.parametrize(
    ("text", "name", "said"),
    [
        (GOOD, "best", "Use best-response"),
        (GOOD, "absent.py:Mine", "absent.py: No such file"),
        (GOOD, "absent:Mine", "No module named 'absent'\nInstall"),
        (GOOD, "mine.py", "Name a class. Use mine.py:Mine."),
        (GOOD, "mine.py:Yours", "mine.py has no class 'Yours'. Use mine.py:Mine."),
        ("class Mine: pass", "mine.py:Mine", "Make it a subclass of underlay.Algorithm"),
        (GOOD.replace("def update", "def step"), "mine.py:Mine", "lacks the method update"),
        (GOOD + "    schedule = 'soon'", "mine.py:Mine", "schedule is 'soon'"),
        (GOOD + "    timeout_s = 0", "mine.py:Mine", "timeout_s is 0"),
        ("def (", "mine.py:Mine", "SyntaxError"),
        ("\n1 / 0", "mine.py:Mine", 'mine.py", line 2'),
        ("raise SystemExit", "mine.py:Mine", "mine.py cannot be loaded"),
    ],
)
def test_a_wrong_name_or_file_is_explained(home, text, name, said):
    (home / "mine.py").write_text(text)
    with pytest.raises(InputError) as refusal:
        solve(example(), Options(algorithm=name))
    assert said in str(refusal.value)


def test_an_instance_and_a_class_that_cannot_be_sent_are_refused():
    with pytest.raises(InputError, match="instance of Global"):
        Options(algorithm=Global())
    with pytest.raises(InputError, match="Locked cannot be sent to another process"):
        portable(Options(algorithm=type("Locked", (Global,), {"lock": threading.Lock()})))


def test_a_saved_result_holds_the_name_and_the_fault(tmp_path):
    result = solve(example(), Options(algorithm=Global))
    save_result(result, tmp_path / "run")
    loaded = load_result(tmp_path / "run")
    assert loaded.options.algorithm == f"{__name__}:Global"
    assert loaded.error == result.error and "shape ()" in loaded.error
