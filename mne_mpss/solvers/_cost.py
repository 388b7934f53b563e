"""What a fit costs in memory and operations."""

from .._utils.memory import check_memory

# The factor of a fully observed epoch is steady well before this, unless the model is close to
# having an undamped rhythm that the sensors do not see. The factor watches for that itself.
_SETTLING_SAMPLES = 250


def solve_bytes(
    n_epochs: int,
    n_states: int,
    n_times: int,
    order: int,
    *,
    n_held_out: int = 0,
    by_gradients: bool = False,
) -> int:
    """Estimate the peak memory of a fit, beyond its input."""
    series = (14 if by_gradients else 6) * n_epochs * n_times * n_states
    column = (order + 1) * n_states**2
    n_columns = min(n_times, _SETTLING_SAMPLES * (1 + n_held_out))
    return 8 * (series + (n_columns + 10 * (order + 1) + 40) * column)


def als_operations(shape: tuple[int, int, int], order: int) -> float:
    """Count the operations of a least-squares iteration on (epoch, time, state)."""
    n_epochs, n_times, size = shape
    factor = n_times * order * (order + 3) * size**3
    sweeps_and_moments = n_epochs * n_times * (6 * order + 4) * size**2
    return factor + sweeps_and_moments + 2 / 3 * (order * size) ** 3


def gradient_operations(shape: tuple[int, int, int], order: int) -> float:
    """Count the operations of a gradient step, with the check of its length."""
    n_epochs, n_times, size = shape
    return 8 * n_epochs * n_times * order * size**2


def check_solve_memory(
    shape: tuple[int, int, int],
    order: int,
    *,
    n_held_out: int = 0,
    by_gradients: bool = False,
    n_at_once: int = 1,
) -> None:
    """Refuse fits of (epoch, time, state) that cannot fit in memory."""
    n_epochs, n_times, n_states = shape
    cures = ["use fewer samples or epochs", "lower the order", "use fewer sensors or sources"]
    if n_held_out:
        cures.insert(0, "cut long epochs into shorter ones")
    if n_at_once > 1:
        cures.insert(0, "lower n_jobs")
    check_memory(
        n_at_once
        * solve_bytes(
            n_epochs, n_states, n_times, order, n_held_out=n_held_out, by_gradients=by_gradients
        ),
        f"fitting {n_states} states of order {order} to {n_epochs} x {n_times} samples",
        cures,
    )
