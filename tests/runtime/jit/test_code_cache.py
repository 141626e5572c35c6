import os
import tempfile

import pytest
from reference import run_python

from femphase.runtime.jit import code_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FEMPHASE_CACHE_DIR", str(tmp_path / "code"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "code"


def test_code_is_made_once_for_each_recipe(folder):
    assert code_cache.kept("a", lambda: b"first") == b"first"
    assert code_cache.kept("a", lambda: b"second") == b"first"
    assert code_cache.kept("b", lambda: b"third") == b"third"


@pytest.mark.parametrize("fault", ["empty", "cut short", "changed", "another's content", "open to others"])
def test_a_doubtful_file_is_replaced(folder, fault):
    code_cache.kept("a", lambda: b"first")
    (path,) = folder.iterdir()
    code_cache.kept("b", lambda: b"other")
    (other,) = set(folder.iterdir()) - {path}
    whole = path.read_bytes()
    contents = {"empty": b"", "cut short": whole[:-1], "changed": whole[:-1] + b"?"}
    path.write_bytes((contents | {"another's content": other.read_bytes()}).get(fault, whole))
    path.chmod(0o666 if fault == "open to others" else 0o600)
    assert code_cache.kept("a", lambda: b"second") == b"second"
    assert code_cache.kept("a", lambda: b"third") == b"second"


def test_another_users_file_is_never_run(folder, monkeypatch):
    code_cache.kept("a", lambda: b"first")
    monkeypatch.setattr(code_cache, "_user", lambda: os.geteuid() + 1)
    assert code_cache.kept("a", lambda: b"second") == b"second"


def test_with_no_writable_home_the_temporary_folder_serves_and_with_neither_code_is_made_anew(
    folder, monkeypatch
):
    folder.write_text("A file stands in the way.")
    code_cache.kept("a", lambda: b"first")
    assert code_cache.kept("a", lambda: b"second") == b"first"
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert code_cache.kept("a", lambda: b"third") == b"third"


def test_the_longest_unused_files_go_first(folder, monkeypatch):
    monkeypatch.setattr(code_cache, "_MOST_BYTES", 2500)
    for recipe in "ab":
        code_cache.kept(recipe, lambda: bytes(1000))
    (folder / "notes.txt").write_bytes(bytes(5000))
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    for recipe in "ac":
        code_cache.kept(recipe, lambda: bytes(1000))
    assert [len(code_cache.kept(recipe, bytes)) for recipe in "acb"] == [1000, 1000, 0]
    assert (folder / "notes.txt").exists()


def test_the_folder_is_seldom_listed_and_still_stays_near_its_limit(folder, monkeypatch):
    listings, prune = [], code_cache._prune
    monkeypatch.setattr(code_cache, "_MOST_BYTES", 100_000)
    monkeypatch.setattr(code_cache, "_prune", lambda folder: listings.append(prune(folder)))
    for recipe in range(300):
        code_cache.kept(str(recipe), lambda: bytes(1000))
        assert sum(path.stat().st_size for path in folder.iterdir()) < 106_000
    assert len(listings) <= 300 / 5


def test_a_second_process_compiles_nothing_and_gives_the_same_digits(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "FEMPHASE_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    solve = "import femphase as fp; print(fp.example('van-der-pol').solve(tol=1e-2).period.hex())"
    first = run_python(solve, env=environment)
    assert list((tmp_path / "cache/femphase").iterdir())
    no_compiler = "from femphase.runtime.jit import machine_code; del machine_code._compiled; "
    assert run_python(no_compiler + solve, env=environment) == first
