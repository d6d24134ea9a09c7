"""Several terms as one vector of residuals, on a hypothesis's variables."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.core.terms import BODY, Term
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.localization.filter.hypothesis import Hypothesis

_NO_BODY = Variable("map", None, (0.0,) * BODY)  # absent from every layout


class Stack:
    """It holds for as long as the hypothesis keeps its layout. `spans` says where each term's rows are."""

    def __init__(self, hypothesis: Hypothesis, terms: Sequence[Term]) -> None:
        layout = hypothesis.gaussian.layout
        ends = list(accumulate((term.factor.sigmas.size for term in terms), initial=0))
        self.spans = list(map(slice, ends, ends[1:]))
        self._shape = ends[-1], len(layout.free) + 1
        self._parts = []
        for term, span in zip(terms, self.spans, strict=True):
            term.set_rates(hypothesis.rates)
            columns = _columns(hypothesis, term)
            rows = np.arange(span.start, span.stop).reshape(len(columns), -1, 1)
            self._parts.append((term, span, columns, (rows, layout.unknowns[columns][:, None])))

    def linearize(self, values: Array) -> tuple[Array, Array]:
        """Return the residuals (m,) and their Jacobian, which is indexed like the covariance."""
        residuals, jacobian = np.empty(self._shape[0]), np.zeros(self._shape)
        for term, span, columns, place in self._parts:
            errors, jacobian[place] = term.linearize(values[columns])
            residuals[span] = errors.ravel()
        return residuals, jacobian


def _columns(hypothesis: Hypothesis, term: Term) -> Array:
    """Return where a term's values (n, k) are."""
    layout, bodies, kind, rows = hypothesis.gaussian.layout, hypothesis.bodies, term.kind, []
    for observation in term.observations:
        key = kind, observation.link, term.two_bodies
        if key not in layout.cache:
            variables = [*kind.variables(observation), *bodies[observation.observer]]
            if term.two_bodies:
                variables += [_NO_BODY] if observation.target == FIXED else bodies[observation.target]
            layout.cache[key] = layout.columns(variables)
        rows.append(layout.cache[key])
    return np.array(rows)
