import pytest
from commands import Ran

from jaxnet.cli import main


@pytest.fixture
def jaxnet(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder. An unexpected error is raised."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXNET_CACHE", "")
    monkeypatch.setenv("JAXNET_TRACEBACK", "1")

    def run(*arguments, status=0):
        ran = Ran(main([str(each) for each in arguments]), *capsys.readouterr())
        assert ran.status == status, ran.err
        return ran

    return run
