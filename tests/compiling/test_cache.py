"""The folder in which commands keep compiled code, and the clock of their compiling."""

import os
import sys
import time

import jax
import numba
import pytest
from jax.experimental.compilation_cache import compilation_cache as jax_cache

from jaxnet.compiling import cache, folders, programs
from jaxnet.compiling.clock import CompileClock, counted_as_compiling

unix = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix permissions")


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNET_CACHE", str(tmp_path / "jaxnet" / "compiled"))
    return tmp_path / "jaxnet" / "compiled"


def compile_something():
    assert jax.jit(lambda x: x + 1)(1.0) == 2


def codes(told):
    return [each.message.args[0].code for each in told]


@unix
def test_a_new_cache_is_private_and_gains_only_whole_entries(home):
    umask = os.umask(0)
    try:
        with cache.compilation_cache():
            compile_something()
            assert not list(home.glob("*/*-cache"))  # JAX writes in place, so not here
    finally:
        os.umask(umask)
    (folder,) = home.iterdir()
    assert {entry.name.endswith("-cache") for entry in folder.iterdir()} == {True}
    assert {each.stat().st_mode & 0o777 for each in (home.parent, home, folder)} == {0o700}


@unix
@pytest.mark.parametrize("level", range(3))
def test_a_folder_that_others_may_write_to_is_left_alone_with_one_warning(home, level):
    with cache.compilation_cache():
        folder = programs.FOLDER.get()
    shared = [folder, *folder.parents][level]
    shared.chmod(0o777)
    before = jax.config.jax_compilation_cache_dir
    with pytest.warns(RuntimeWarning) as told:
        for _ in range(2):
            with cache.compilation_cache():
                assert programs.FOLDER.get() is None
                assert jax.config.jax_compilation_cache_dir == before
    assert codes(told) == ["shared_cache"]
    assert told[0].message.args[0].figures == {"folder": str(shared)}


@unix
def test_a_folder_of_another_user_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.warns(RuntimeWarning):
        assert folders.claim(tmp_path) is None


@unix
def test_only_the_users_personal_group_may_write(tmp_path, monkeypatch):
    import grp
    import pwd

    def group_is(name, members):
        monkeypatch.setattr(grp, "getgrgid", lambda id: grp.struct_group((name, "", id, members)))

    monkeypatch.setattr(pwd, "getpwuid", lambda id: pwd.struct_passwd(("ann", *[""] * 6)))
    (tmp_path / "group").mkdir()
    (tmp_path / "group").chmod(0o775)
    folder = tmp_path / "group" / "cache"
    group_is("ann", [])
    assert folders.claim(folder) == folder
    with pytest.warns(RuntimeWarning):
        for name, members in [("staff", []), ("ann", ["bob"])]:
            group_is(name, members)
            assert folders.claim(folder) is None


@unix
def test_a_link_is_judged_by_where_it_leads(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    (tmp_path / "link").symlink_to(shared)
    with pytest.warns(RuntimeWarning):
        assert folders.claim(tmp_path / "link" / "cache") is None
    shared.chmod(0o1777)  # as /tmp is: nobody else can now rename the cache
    assert folders.claim(tmp_path / "link" / "cache") == shared / "cache"


def test_on_windows_a_cache_must_be_in_the_users_profile(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "ann"))
    monkeypatch.delenv("LOCALAPPDATA", raising=False)
    assert folders.claim(tmp_path / "ann" / "cache") is not None
    with pytest.warns(RuntimeWarning):
        assert folders.claim(tmp_path / "public") is None


def test_an_entry_that_jax_cannot_read_is_removed_without_a_warning(home):
    with cache.compilation_cache():
        compile_something()
    (entry,) = home.glob("*/*-cache")
    entry.write_bytes(b"damaged")
    with cache.compilation_cache():
        compile_something()
    assert not entry.exists()


def test_the_oldest_entries_make_room(home, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 2)
    with cache.compilation_cache():
        folder = programs.FOLDER.get()
        for day in range(3):
            (entry := folder / f"{day}-cache").touch()
            os.utime(entry, (day, day))
        (killed := folder / "draft-killed").mkdir()
        os.utime(killed, (0, 0))
    assert {entry.name for entry in folder.iterdir()} == {"1-cache", "2-cache"}


def test_a_command_runs_where_jax_cannot_reset_its_cache(home, monkeypatch):
    monkeypatch.delattr(jax_cache, "reset_cache")
    with cache.compilation_cache():
        compile_something()
    monkeypatch.undo()
    jax_cache.reset_cache()


STEPS = {"jax": compile_something, "numba": lambda: numba.njit(lambda: 1)()}
LISTENERS = {
    "jax": "jax.monitoring.register_scalar_listener",
    "numba": "numba.core.event.install_listener",
}


@pytest.mark.parametrize("compiler", STEPS)
def test_the_clock_counts_a_compiler_or_else_goes_without(compiler, monkeypatch):
    with (clock := CompileClock()).running():
        STEPS[compiler]()
    assert clock.seconds > 0 and not clock.compiling

    monkeypatch.delattr(LISTENERS[compiler])
    with (clock := CompileClock()).running():
        monkeypatch.undo()
        STEPS[compiler]()
    assert clock.seconds == 0


def test_steps_within_a_step_are_counted_once(monkeypatch):
    with (clock := CompileClock()).running():
        now = [0.0]
        monkeypatch.setattr(time, "perf_counter", lambda: now[0])
        with counted_as_compiling():
            now[0] += 1
            with counted_as_compiling():
                now[0] += 2
        now[0] += 4
    assert clock.seconds == 3
