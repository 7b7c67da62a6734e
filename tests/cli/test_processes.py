"""What shows only in a process of its own: imports, the cache, devices and the benchmark."""

import sys

import pytest
from commands import contents, finish, start, summary, table
from numpy.testing import assert_allclose

from jaxnet.cli import benchmark

LOGIT = ("braess", "--model", "logit", "--theta", 0.1)


def test_help_imports_nothing_heavy():
    ran = finish(start("design", "--help", PYTHONPROFILEIMPORTTIME=1))
    imported = {line.split("|")[-1].strip() for line in ran.err.splitlines()}
    assert ran.status == 0 and "--sweep" in ran.out and "argparse" in imported
    assert not imported & {"jax", "numpy", "numba", "pandas"}


def test_the_cache_survives_two_commands_at_once_and_mends_itself(tmp_path):
    def assign(out, **more):
        cache = tmp_path / "cache"
        return start("assign", *LOGIT, "--out", tmp_path / out, JAXNET_CACHE=cache, **more)

    assert [finish(each).status for each in [assign("a"), assign("b")]] == [0, 0]
    (shared,) = (tmp_path / "cache").iterdir()
    entries = contents(shared)
    assert entries and all(entries.values())

    again = finish(assign("c", PYTHONPROFILEIMPORTTIME=1, JAX_EXPLAIN_CACHE_MISSES=1))
    assert again.status == 0 and "PERSISTENT COMPILATION CACHE MISS" not in again.err
    assert contents(shared) == entries and "matplotlib" not in again.err
    assert contents(tmp_path / "c")["links.csv"] == contents(tmp_path / "a")["links.csv"]

    for name in entries:
        (shared / name).write_bytes(b"damaged")
    mended = finish(assign("d"))
    assert mended.status == 0 and "cache" not in mended.err
    assert b"damaged" not in contents(shared).values()  # ours are replaced, and JAX's removed
    assert contents(tmp_path / "d")["links.csv"] == contents(tmp_path / "a")["links.csv"]


def test_two_devices_and_a_home_that_cannot_be_written(tmp_path, jaxnet, monkeypatch):
    jaxnet("assign", *LOGIT, "--out", "one")
    monkeypatch.delenv("JAXNET_CACHE")
    (home := tmp_path / "home").write_text("a file, so that nothing can be made under it")
    split = start("assign", *LOGIT, "--devices", 2, "--out", "two", HOME=home, XDG_CACHE_HOME=home)
    assert finish(split).status == 0
    one, two = (table(tmp_path / out / "links.csv").flow for out in ("one", "two"))
    assert_allclose(two, one, rtol=1e-9)


@pytest.mark.slow
def test_benchmark(jaxnet, tmp_path, monkeypatch):
    jaxnet("benchmark", "--sizes", 5, "--repeats", 1, "--out", "out")
    record = summary(tmp_path / "out", "benchmark.json")
    row = record["runs"][0]
    assert (row["network"], row["precision"]) == ("city:5", "float64") and row["gap"] <= 1e-10
    assert min(row[key] for key in ("compile_seconds", "solve_seconds", "steps_per_sweep")) > 0
    assert sys.platform != "linux" or row["host_megabytes"] > 50
    assert (tmp_path / "out/benchmark.png").read_bytes().startswith(b"\x89PNG")

    def with_gpu(task, only=""):
        return row | {"platform": only or "gpu", "gradient_seconds": 6.0 if only else 2.0}

    monkeypatch.setattr(benchmark, "_measured", with_gpu)
    jaxnet("benchmark", "braess", "--out", "out")
    gpu, cpu = summary(tmp_path / "out", "benchmark.json")["runs"]
    assert (gpu["speed_over_cpu"], cpu["platform"]) == (pytest.approx(3), "cpu")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["--model ue", "--model logit --theta 0.5"])
def test_kept_programs_give_what_new_ones_do(model, tmp_path):
    def gradient(changed, cache):
        out, words = tmp_path / "out", f"gradient city:5 {model} {changed}".split()
        assert finish(start(*words, "--out", out, JAXNET_CACHE=cache)).status == 0
        return table(out / "links.csv").select_dtypes("number")

    for changed in ["", "", "--of social_welfare", "--wrt capacity", "--trips-factor 1.5"]:
        assert_allclose(gradient(changed, tmp_path / "cache"), gradient(changed, ""), 1e-9, 1e-9)
    kept = [file.name.partition("-")[0] for file in tmp_path.glob("cache/*/*-cache")]
    assert kept.count("_pull_back") + kept.count("differentiate_once") >= 3
