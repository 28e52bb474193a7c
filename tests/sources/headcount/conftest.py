import pytest


@pytest.fixture(
    scope="module", params=["sqlite", pytest.param("postgresql", marks=pytest.mark.long)]
)
def url(request, tmp_path_factory):
    """A database whose tables each test replaces."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path_factory.mktemp('source')}/source.sqlite"
    return request.getfixturevalue("postgres_server").new_database()
