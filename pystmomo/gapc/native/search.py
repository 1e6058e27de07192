"""Where to start a single population's fit, and where to look when a start leads nowhere."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pystmomo.gapc.cells import Cells
from pystmomo.gapc.constraints import centred
from pystmomo.gapc.native.newton import Problem, Solution, maximise
from pystmomo.gapc.native.start import least_squares_start
from pystmomo.gapc.native.translate import make_problem, to_coefficients, to_theta
from pystmomo.gapc.parameters import Coefficients, Structure, is_free
from pystmomo.results import Array


def starting_values(structure: Structure, cells: Cells) -> Coefficients:
    """Where both engines start, as a batch of one.

    A model with estimated age factors and a cohort term starts from its fit without that term, as
    Renshaw-Haberman does from Lee-Carter.
    """
    problem = make_problem(structure, cells)
    if structure.linear or structure.cohort is None or not (structure.static or structure.period):
        return to_coefficients(problem.layout, least_squares_start(problem), cells)
    simpler = make_problem(replace(structure, cohort=None), cells)
    solution = maximise(simpler, least_squares_start(simpler), max_steps=30, tolerance=1e-4)
    theta = np.zeros((1, problem.layout.size))
    theta[:, : simpler.layout.size] = solution.theta
    if is_free(structure.cohort):  # with g = 0 the age factor would have no derivative
        layout, point, last = problem.layout, simpler.at(solution.theta), len(problem.layout.terms) - 1
        score, information = (layout.margin(v, "cohort") for v in (point.residuals, point.variances))
        theta[:, layout.age_at[last]] = 1
        theta[:, layout.index_at[last]] = score / (information + 1)
    return to_coefficients(problem.layout, theta, cells)


def search(structure: Structure, cells: Cells, problem: Problem, start: Coefficients | None) -> Solution:
    """The best maximum found from `start`, or from the default starting values."""
    if start is not None:
        return climb(problem, to_theta(problem.layout, start))
    if structure.linear or structure.cohort is None:
        return maximise(problem, least_squares_start(problem))
    return climb(problem, to_theta(problem.layout, starting_values(structure, cells)))


def climb(problem: Problem, theta: Array) -> Solution:
    return maximise(problem, theta)
