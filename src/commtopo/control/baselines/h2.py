"""The two Lyapunov equations of a loop's H2 cost, for s(k+1) = A s + w and a cost |C s|^2.

P = C'C + A'P A         X = W + A X A'          cost = tr(P W), with W the covariance of w
"""

from commtopo.core.lyapunov import gramian
from commtopo.core.types import Floats


def gramians(closed: Floats, charged: Floats, causes: Floats) -> tuple[Floats, Floats] | None:
    """Return P and X for these A, C and W, or None if the loop is unstable."""
    value, is_stable = gramian(closed.T, charged.T @ charged)
    return (value, gramian(closed, causes)[0]) if is_stable else None
