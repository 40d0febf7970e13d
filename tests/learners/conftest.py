import pytest


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """On matrices this small, more threads only wait for the cores that other tests hold."""
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which must be loaded first
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
