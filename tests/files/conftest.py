import pytest

from tests.files.helpers import ROUTES, force_route


@pytest.fixture(params=ROUTES, scope="module")
def route(request):
    with pytest.MonkeyPatch.context() as patch:
        force_route(patch, request.param)
        yield request.param
