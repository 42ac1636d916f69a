"""The terms of the likelihood that lack the form of `kernels`, as plain densities that JAX differentiates.

`densities` has the mathematics, `terms` says which states, fixed effects and data each density is given, and
`derivatives` turns the two into a `Part`. A new option needs a density and a term, and no derivatives.
"""

from assess.single.general.derivatives import TermPart
from assess.single.general.terms import write_terms
from assess.single.parts import Part, Plan


def general_terms(plan: Plan) -> list[Part]:
    """The parts of a model that `plan.general` lists."""
    return [TermPart(plan, term) for term in write_terms(plan) if len(term.year)]
