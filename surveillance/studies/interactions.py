"""Products of two terms: two exposures given together, or a window with a group of age or time."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from surveillance.cases.table import Parameter
from surveillance.likelihood.results import Estimate, Interactions
from surveillance.likelihood.solution import LikelihoodSolution
from surveillance.protocol.design import Design
from surveillance.studies.joint_tests import joint_test

_NO_INFORMATION = 1e3  # a variance that only the solver's damping can give


def fit_interactions(main: LikelihoodSolution, design: Design) -> Interactions:
    """Fit one further model, with every product that the design lists."""
    columns, parameters = main.design.tocsc(), list(main.parameters)
    products: dict[tuple[int, int], int] = {}
    by_pair = [list(_factors(main, names)) for names in design.interactions]
    for first, second in dict.fromkeys(pair for pairs in by_pair for pair in pairs):
        products[first, second] = len(parameters)
        name = f"{parameters[first].name}:{parameters[second].name}"
        parameters.append(Parameter("interaction", name))
    added = (columns[:, [first]] * columns[:, [second]] for first, second in products)
    model = main.with_design(sparse.hstack([columns, *added], format="csr"), tuple(parameters))

    ratios, together = {}, {}
    for pair, index in products.items():
        name = parameters[index].name
        ratios[name] = model.estimate(index, profiled=True)
        windows = [at for at in pair if parameters[at].term == "exposure"]
        if not any(design.find_window(parameters[at].name)[0].amount for at in windows):
            together[name] = _product_of(model, [*windows, index], ratios[name].events)
    tests = (
        joint_test(model, [":".join(names)], [products[pair] for pair in pairs])
        for names, pairs in zip(design.interactions, by_pair, strict=True)
    )
    fit = model.fit()
    return Interactions(fit.estimates, ratios, together, tuple(tests), fit.adjustments)


def _factors(solution: LikelihoodSolution, names: tuple[str, str]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of two terms' parameters, each with a window before age or time."""
    first, second = (solution.indices_of(name) for name in names)
    return ((min(a, b), max(a, b)) for a in first for b in second)


def _product_of(model: LikelihoodSolution, indices: list[int], events: int) -> Estimate:
    """Estimate the product of relative incidences, which may be finite where they are not."""
    variance = float(model.covariance[np.ix_(indices, indices)].sum())
    if variance < _NO_INFORMATION:
        return Estimate(
            events, float(model.maximum.theta[indices].sum()), math.sqrt(variance), None
        )
    # With the product itself as a parameter, its profile tells 0 or infinity from unknown.
    change = np.eye(len(model.parameters))
    change[indices[-1], indices[:-1]] = -1
    rebased = model.with_design(sparse.csr_array(model.design @ change), model.parameters)
    return rebased.estimate(indices[-1], profiled=False)
