"""Random problems, and the paper's equations written out with dense matrices."""

import numpy as np
import pytest


class Dense:
    """Epochs are (epoch, channel, time), coefficients (target, source, lag)."""

    @staticmethod
    def filter(coef, n_times):
        """The paper's I - W, with time running forwards."""
        order = coef.shape[-1]
        matrix = np.eye(n_times * len(coef))
        for lag in range(1, order + 1):
            shift = np.eye(n_times, k=-lag)
            shift[:order] = 0
            matrix -= np.kron(shift, coef[:, :, lag - 1])
        return matrix

    def states(self, y, gain, coef, penalties, observed):
        n_epochs, _, n_times = y.shape
        taps = self.filter(coef, n_times)
        mixing = np.kron(np.diag(observed.astype(float)), gain)
        matrix = mixing.T @ mixing + penalties.state * taps.T @ taps
        matrix += penalties.source_l2 * np.eye(len(matrix))
        x = np.linalg.solve(matrix, mixing.T @ y.transpose(2, 1, 0).reshape(-1, n_epochs))
        return x.reshape(n_times, -1, n_epochs).transpose(2, 1, 0)

    @staticmethod
    def regressors(x, order):
        past = np.stack([x[:, :, order - lag : -lag] for lag in range(1, order + 1)], axis=2)
        return np.hstack(x[:, :, order:]), np.hstack(past.reshape(len(x), -1, past.shape[-1]))

    def coef(self, x, order, penalties):
        present, past = self.regressors(x, order)
        gram = past @ past.T + penalties.coef_l2 / penalties.state * np.eye(len(past))
        return np.linalg.solve(gram, past @ present.T).T.reshape(x.shape[1], -1, order)

    def objective(self, y, gain, x, coef, penalties, observed=slice(None)):
        order = coef.shape[-1]
        present, past = self.regressors(x, order)
        drive = np.sum((present - coef.reshape(len(coef), -1) @ past) ** 2)
        total = (
            np.sum((y - gain @ x)[:, :, observed] ** 2)
            + penalties.state * (drive + np.sum(x[:, :, :order] ** 2))
            + penalties.source_l2 * np.sum(x**2)
            + penalties.coef_l2 * np.sum(coef**2)
            + 2 * penalties.source_l1 * np.abs(x).sum()
            + 2 * penalties.coef_l1 * np.abs(coef).sum()
        )
        return total / (2 * y.shape[0] * y.shape[2])

    @staticmethod
    def gradient(function, values, step=1e-5):
        result = np.zeros(values.shape)
        for index in np.ndindex(values.shape):
            change = np.zeros(values.shape)
            change[index] = step
            result[index] = (function(values + change) - function(values - change)) / (2 * step)
        return result


@pytest.fixture(scope="session")
def dense():
    return Dense()


@pytest.fixture(scope="session")
def draw():
    """Return a maker of (y, gain), whose sources are a chain of damped processes."""

    def make(n_epochs, n_sensors, n_sources, n_times, *, rank=None, noise=0.5, seed=0):
        rng = np.random.default_rng(seed)
        gain = rng.standard_normal((n_sensors, n_sources)) / np.sqrt(n_sources)
        if rank:
            gain = gain[:, :rank] @ rng.standard_normal((rank, n_sources))
        x = rng.standard_normal((n_epochs, n_sources, n_times))
        coef = 0.5 * np.eye(n_sources) + 0.4 * np.eye(n_sources, k=-1)
        for time in range(1, n_times):
            x[:, :, time] += x[:, :, time - 1] @ coef.T
        return gain @ x + noise * rng.standard_normal((n_epochs, n_sensors, n_times)), gain

    return make
