"""Properties over random problems. SHR_CASES sets the number of cases for each."""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import shr_largescale as shr
from shr_largescale import rules

from ..helpers import PAPER_RULES, distance, forms, make, unitary

CASES = int(os.environ.get("SHR_CASES", 60))
SEED = int(os.environ.get("SHR_SEED", 0))
RULES = [*PAPER_RULES, *["auto"] * 4, "lcurve", "gcv", "discrepancy", "generalised", "fixed"]


class Case(NamedTuple):
    A: np.ndarray
    y: np.ndarray
    eta: float
    noise: float
    rule: str
    max_memory: int | None
    seed: int

    def options(self, a=1.0, b=1.0):
        """The arguments for the problem with A scaled by a and y by b."""
        delta = b * self.noise * float(np.linalg.norm(self.y))
        objects = {
            "discrepancy": rules.Discrepancy(delta),
            "generalised": rules.GeneralisedDiscrepancy(delta),
            "fixed": rules.Fixed(a * a * 1e-3),
        }
        return {"eta": a * self.eta, "rule": objects.get(self.rule, self.rule)}


@st.composite
def cases(draw):
    # Most choices come from the seed, since Hypothesis' own favour small and repeated values.
    seed = draw(st.integers(0, 2**32))
    rng = np.random.default_rng(seed)
    m, n = (int(rng.integers(1, rng.choice([5, 20, 60]))) for _ in range(2))
    k, decay = min(m, n), rng.uniform(0, 16)
    kind = draw(st.sampled_from(["graded", "clustered", "gapped", "deficient"]))
    exponents = np.sort(rng.random(k)) * decay
    if kind == "clustered":
        exponents = np.round(exponents / 1.5) * 1.5 + rng.choice([0, 1e-9, 1e-3]) * rng.random(k)
    elif kind == "gapped":
        exponents = np.sort(rng.random(k)) + max(decay - 1, 0) * (np.arange(k) > rng.integers(k))
    dtype = np.dtype(draw(st.sampled_from(["f8", "c16", "f4", "c8"])))
    noise = 10 ** rng.uniform(-6, 0)
    A, y = make(
        m,
        n,
        values=10 ** (exponents.min() - exponents),
        rank=rng.integers(1, k + 1) if kind == "deficient" else None,
        complex_=dtype.kind == "c",
        noise=noise,
        seed=seed,
    )
    eta = float(rng.choice([0, 1, 1]) * 10 ** rng.uniform(-4, -0.5))
    memory = int(rng.integers(6) * n * dtype.itemsize) if rng.random() < 0.25 else None
    return Case(
        A.astype(dtype), y.astype(dtype), eta, noise, draw(st.sampled_from(RULES)), memory, seed
    )


def property_test(function):
    """Make a test of the first few cases, and a slow one of them all."""

    @pytest.mark.parametrize("count", [CASES // 4, pytest.param(CASES, marks=pytest.mark.slow)])
    def test(count):
        profile = settings(
            max_examples=count,
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],  # A case comes from its seed, so it cannot be shrunk.
        )
        seed(SEED)(profile(given(cases())(function)))()

    return test


def quietly(solve, *arguments, **options):
    """A run may stop short on these problems, but its bounds must hold even then."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", shr.ConvergenceWarning)
        return solve(*arguments, **options)


def double(array):
    return array.astype(np.result_type(array, np.float64))


def assert_certified(result, case, A, y, a=1.0, b=1.0, back=lambda x: x):
    """Compare with the dense path on (A, y), of which the result's problem is a transform."""
    assert np.isfinite(result.x).all()
    assert result.status != "maxiter" or case.rule in ("lcurve", "gcv", "discrepancy")
    options = case.options()
    if case.rule == "auto":  # the certificate is for the rule with its window filled in
        window = tuple(end / a / a for end in result.rule.window)
        options["rule"] = rules.Auto(gamma=result.rule.gamma / a / a, window=window)
    dense = quietly(shr.dense.solve, double(A), double(y), norm=result.norm / a, **options)
    exact = quietly(dense.path.apply, rules.Fixed(result.alpha / a / a))
    x = back(double(result.x) * (a / b))
    assert distance(x, exact.x) <= result.x_error_bound + exact.x_error_bound
    low, high = np.array(result.alpha_bracket) / a / a
    assert low <= result.alpha / a / a <= high
    if result.converged:
        assert high / low <= 1.25 * (1 + 1e-12)
        assert result.x_error_bound <= 1e-3
    assert case.rule == "auto" or result.guaranteed == (case.rule != "gcv")
    # Auto and the discrepancy rules have limits that depend on the precision.
    if case.rule != "gcv" and (A.real.dtype == np.float64 or case.rule in (*PAPER_RULES, "lcurve")):
        assert low <= dense.alpha_bracket[1] * (1 + 1e-12)
        assert dense.alpha_bracket[0] <= high * (1 + 1e-12)
    return dense


@property_test
def test_bounds_hold_and_inputs_are_unchanged(case):
    A, y = case.A.copy(), case.y.copy()
    result = quietly(shr.solve, A, y, max_memory=case.max_memory, **case.options())
    dense = assert_certified(result, case, A, y)
    alpha = np.logspace(-12 if A.real.dtype == np.float64 else -6, 1, 30)
    bounds, exact = forms(result.path, alpha), forms(dense.path, alpha)
    assert (bounds[:, 0] <= exact[:, 1]).all()
    assert (exact[:, 0] <= bounds[:, 1]).all()
    quietly(shr.dense.solve, A, y, **case.options())
    assert np.array_equal(A, case.A)
    assert np.array_equal(y, case.y)


@property_test
def test_scaling_changes_only_the_units(case):
    rng = np.random.default_rng(case.seed)
    reach = np.array([100, 160] if case.A.real.dtype == np.float64 else [15, 15]) * 3.3
    # Powers of two, so that the scaled problem is the same problem to the last bit.
    a, b = (2.0 ** np.round(rng.uniform(-reach, reach))).tolist()
    options = case.options(a, b)
    result = quietly(shr.solve, case.A * a, case.y * b, max_memory=case.max_memory, **options)
    assert_certified(result, case, case.A, case.y, a, b)


@property_test
def test_unitary_changes_of_basis_only_turn_the_answer(case):
    rng = np.random.default_rng(case.seed + 1)
    left, right = (unitary(rng, size, case.A.dtype.kind == "c") for size in case.A.shape)
    A, y = (left @ case.A @ right).astype(case.A.dtype), (left @ case.y).astype(case.y.dtype)
    result = quietly(shr.solve, A, y, **case.options())
    assert_certified(result, case, case.A, case.y, back=lambda x: right @ x)
