"""The one call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .inputs.options import Options
from .results.progress import Progress
from .results.result import Result
from .rules import Rule
from .solver import Solver


# The arguments are spelled out here alone, so that editors can complete them.
def solve(
    A: Any,
    y: Any,
    eta: float | None = None,
    *,
    eta_rel: float | None = None,
    rule: str | Rule = Options.rule,
    alpha_max: float | None = None,
    norm: float | None = None,
    rtol: float | None = None,
    alpha_rtol: float = Options.alpha_rtol,
    maxiter: int | None = None,
    max_memory: float | None = None,
    x0: Any = None,
    weights: Any = None,
    prior: Any = None,
    penalty: Any = None,
    bounds: tuple[Any, Any] | None = None,
    likelihood: str = Options.likelihood,
    threads: int | None = None,
    show: bool = False,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    r"""Solve Ax = y with regularisation, choosing its weight α without knowing the noise level.

    Parameters
    ----------
    A : operator, sparse matrix or array
        A PyLops, pylops-mpi or SciPy operator, or a matrix; real or complex. Only its products
        with vectors, and those of its adjoint, are used.
    y : array_like
        The data: flat, or shaped like ``A.dimsd``, in which case x comes back shaped like
        ``A.dims``. Masked entries get zero weight. Several right-hand sides go on one more axis at
        the end, and x then has it too. They share one α, and the bounds are on all of x together.
    eta : float, optional
        A bound on the error of A in the spectral norm; see `estimate_eta`.
    eta_rel : float, optional
        The same bound as a fraction of ‖A‖, in place of ``eta``.
    rule : str or Rule, optional
        ``"auto"``; ``"qo"``, ``"hd"`` or ``"hr"``, alone or followed by ``"-sh1"`` or ``"-sh2"``;
        ``"gcv"``; ``"lcurve"``; or an object from `shr_largescale.rules`.
    alpha_max : float, optional
        The upper end of the search. By default ‖A‖², and more with a ``penalty``.
    norm : float, optional
        ‖A‖ if you know it, or ‖WAP‖ with weights or a prior. By default it is read off the
        run. With a quadratic ``penalty`` it is ‖WA‖ / ‖L‖.
    rtol : float, optional
        The run goes on until ‖x − x_α‖ / ‖x‖ is shown to be at most this. By default 10⁻³. With
        ``bounds``, or a penalty or likelihood that is not quadratic, that distance is only
        estimated, and the default is 10⁻².
    alpha_rtol : float, optional
        It also goes on until the bracket on α has high / low ≤ 1 + ``alpha_rtol``.
    maxiter : int, optional
        A safety limit, by default 10,000. Past ``max_memory`` it holds for each of the two passes,
        and with a ``penalty`` that takes inner solves, for each of those.
    max_memory : float, optional
        Bytes for the stored basis, on each process. By default a quarter of the machine's memory.
        Past it the answer is the same, at up to twice the products.
    x0 : array_like, optional
        A guess that x is drawn toward, shaped like x or broadcast to it. It changes the solution;
        it is not a warm start.
    weights : array_like, operator or matrix, optional
        The diagonal of W, shaped like y or broadcast to it: one over each entry's noise level, up
        to a common factor. A zero drops that entry, whatever it holds. For correlated noise, pass
        W itself, such as the inverse root of the covariance. y may then have no masked entry.
    prior : operator, sparse matrix or array, optional
        The operator P, such as `smoothness_prior`.
    penalty : str, operator, matrix, or an object from `shr_largescale.penalties`, optional
        What α multiplies, in place of ‖x − x0‖². Every penalty acts on x − x0. An operator or
        matrix L gives ‖Lx‖², and so do ``"gradient"`` and ``"laplacian"``, with L = D and L = DᵀD.
        D takes forward differences over ``A.dims``, which are zero at the far edge. ``"tv"`` is
        isotropic total variation, and ``"l1"`` is ‖x‖₁. ``"hessian"`` sums the Frobenius norm of
        the second differences over all points.
    bounds : (low, high), optional
        Limits on x. Each is None, a number or an array. They make x real, even if A or y is not.
    likelihood : {"gaussian", "poisson", "huber"}, optional
        With ``"poisson"``, y is photon counts times an unknown gain, and the misfit is the deviance
        2 Σ (Ax − y + y log(y / Ax)). If y shows an offset or read noise, both y and Ax are counted
        from the level at which the variance would vanish. ``weights`` multiply the terms by their
        squares. ``"huber"`` is for data with outliers. It sums r² up to r = δ, and 2δr − δ² beyond.
        Here r is the size of an entry of W(Ax − y). δ is twice a robust estimate of their standard
        deviation, and at least the noise that ``"auto"`` finds. Both take the options of ``"tv"``,
        with any penalty.
    threads : int, optional
        Threads for products with a sparse matrix or an operator of `shr_largescale.imaging`. By
        default ``OMP_NUM_THREADS``, or else one for each core; a sparse matrix takes up to four.
    show : bool, optional
        Draw a progress bar.
    callback : callable, optional
        Called with a `Progress` after each step. To stop the run, return True or raise
        StopIteration.

    Returns
    -------
    Result

    Warns
    -----
    ConvergenceWarning
        If the run ends before both tolerances are met, unless a callback stopped it.
    AdjointWarning
        If the adjoint is slightly off. One that is grossly off is a ValueError.
    InputWarning
        If η is at or above ‖A‖, ``norm`` is clearly too small, no datum has any weight, ``prior``
        looks like a penalty, or A and the penalty share a null vector.
    FitWarning
        If the residual shows that the model is wrong.

    See Also
    --------
    Solver : The same, step by step.
    shr_largescale.dense.solve : The same rules on a full SVD.

    Notes
    -----
    With no ``penalty``, the solution is :math:`x = x_0 + Pz`, where :math:`z` minimises

    .. math:: \|W(A(x_0 + Pz) - y)\|^2 + \alpha \|z\|^2 .

    One Golub–Kahan run gives :math:`z` for every α, and Gauss and Gauss–Radau quadrature bound the
    rule's functional from both sides. The bounds are proved for exact arithmetic and tested in
    floating point. The work is in single precision if both A and y are, and otherwise in double.

    A ``penalty`` takes the place of :math:`\|z\|^2`, with no factor ½ on either term. With
    ``bounds``, or a penalty or likelihood that is not quadratic, the rules are ``"auto"``,
    ``Fixed`` and ``Discrepancy``, and the result has no bracket and no path.

    Examples
    --------
    >>> import shr_largescale as shr
    >>> problem = shr.problems.deblurring(64, rng=0)
    >>> result = shr.solve(problem.A, problem.y, problem.eta)
    >>> result.status, result.x.shape
    ('converged', (64, 64))
    """
    arguments = dict(locals())
    return Solver(arguments.pop("A")).solve(**arguments)
