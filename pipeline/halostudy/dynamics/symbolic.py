"""What is derived from a force model's equations before heyoka compiles them."""

from typing import Any, TypeAlias

import heyoka

Equations: TypeAlias = list[tuple[Any, Any]]
"""Each variable with its rate: three of position, then three of velocity."""


def with_transition(equations: Equations) -> Equations:
    """Add the 36 entries of the transition matrix, row by row.

    Forces by position derive from a potential, so their gradient is symmetric. Using that makes a
    quarter fewer operations than heyoka's general `var_ode_sys`.
    """
    variables = [variable for variable, _ in equations]
    jacobian = [[heyoka.diff(rate, by) for by in variables] for _, rate in equations]
    for row in range(3):
        for column in range(row):
            jacobian[3 + row][column] = jacobian[3 + column][row]
    matrix = [heyoka.make_vars(*(f"phi{i}{j}" for j in range(6))) for i in range(6)]
    return equations + [
        (matrix[i][j], heyoka.sum([jacobian[i][k] * matrix[k][j] for k in range(6)]))
        for i in range(6)
        for j in range(6)
    ]


def field_derivatives(equations: Equations) -> Any:
    """A compiled function of position: the acceleration's 9 first and 27 second derivatives."""
    position = [variable for variable, _ in equations[:3]]
    first = [heyoka.diff(rate, by) for _, rate in equations[3:] for by in position]
    second = [heyoka.diff(entry, by) for entry in first for by in position]
    return heyoka.cfunc(first + second, position)
