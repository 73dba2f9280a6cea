import pytest
from typer.testing import CliRunner

from beamcast.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line, *more: CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)
