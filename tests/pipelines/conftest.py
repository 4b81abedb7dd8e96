import pytest

from tests.commands import call


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder that `streamgauge demo` leaves."""
    folder = tmp_path_factory.mktemp("demo")
    outcome = call("demo --output", folder)
    assert outcome.status == 0, outcome.err
    assert "Synthetic traffic" in outcome.out
    return folder
