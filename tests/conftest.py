import gc
import os
import signal
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The quick tests spend their time compiling tiny programs, so they skip XLA's polishing. The slow
# tests run with the compiler as users have it.
QUICK_XLA_FLAGS = [
    "--xla_backend_optimization_level=0",
    "--xla_disable_hlo_passes=while-loop-invariant-code-motion,simplify-while-loops",
]
if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it has dropped
    QUICK_XLA_FLAGS += [
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_cpu_parallel_codegen_split_count=1",
    ]

MOST_MAPPINGS = 30_000  # Linux allows a process 65,530, and XLA aborts if it gets no more
OBJECTS_BETWEEN_COLLECTIONS = 200_000  # tracing makes millions, and JAX keeps most of them


def pytest_configure(config):
    """The environment reaches xdist's workers, and the processes that tests start."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if config.option.markexpr == "not slow":
        os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_XLA_FLAGS))
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only profilers read them
    # A worker may read an entry that another is still writing. It then compiles its own.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


@pytest.hookimpl(wrapper=True)
def pytest_sessionstart(session):
    """Compile numba's kernels while xdist's workers collect, or each would compile its own."""
    yield
    if session.config.pluginmanager.has_plugin("dsession"):  # this process directs the workers
        import jaxnet as jn

        jn.solve(jn.load("braess"))


def pytest_collection_finish():
    """What has been imported lives to the end, so the garbage collector need not search it."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def programs_compile_once(tmp_path_factory):
    """Set `JAX_COMPILATION_CACHE_DIR` to keep them from one run of the tests to the next."""
    if jax.config.jax_compilation_cache_dir is None:
        of_this_run = tmp_path_factory.getbasetemp()
        if "PYTEST_XDIST_WORKER" in os.environ:
            of_this_run = of_this_run.parent
        jax.config.update("jax_compilation_cache_dir", str(of_this_run / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True)
def programs_are_dropped_in_time(request):
    """The slow tests compile so much that a process could run out of memory mappings."""
    yield
    mappings = Path("/proc/self/maps")
    is_slow = request.node.get_closest_marker("slow") is not None
    if is_slow and mappings.exists() and mappings.read_bytes().count(b"\n") > MOST_MAPPINGS:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A background job ignores SIGINT, and so would the processes that it starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of public networks and studies, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "networks").is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the public networks in {folder}")
        pytest.skip("needs the public networks in ../shared")
    return folder
