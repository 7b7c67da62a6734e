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


def pytest_configure(config):
    """The quick tests spend their time compiling tiny programs, so they skip XLA's polishing."""
    if config.option.markexpr == "not slow":
        flags = "--xla_backend_optimization_level=0"
        if jax.__version_info__ < (0, 11):
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", flags)


@pytest.fixture(scope="session", autouse=True)
def programs_compile_once(tmp_path_factory):
    """Set `JAX_COMPILATION_CACHE_DIR` to keep them from one run of the tests to the next."""
    if jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", str(tmp_path_factory.mktemp("compiled")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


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
