import pytest

from clusterate._files import regular


@pytest.fixture(params=["careful", "pyarrow", "pandas"], scope="module")
def route(request):
    """Sends files of any size to a compiled parser."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(regular, "SMALLEST", 10**12 if request.param == "careful" else 0)
        patch.setattr(regular, "find_spec", lambda name: request.param == "pyarrow")
        yield request.param
