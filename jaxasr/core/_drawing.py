"""A scan that makes its random draws for all steps at once.

Inside a scan, each draw and each split of a key is one more kernel for an accelerator to launch at every step.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Var
from jaxtyping import PRNGKeyArray


def scan_drawing_ahead(step: Callable[..., tuple[Any, Any]], state: Any, rows: Any, keys: PRNGKeyArray) -> Any:
    """Scan `step(state, row, key)`. Whatever depends on neither the state nor the row is computed before the loop.

    That part is found in the traced program, so the step may pass its key to any function, and draws the same numbers.
    """
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(state, jax.tree.map(lambda leaf: leaf[0], rows), keys[0])
    program = traced.jaxpr
    *inputs, key = program.invars
    waiting, random = set(inputs), {key}
    fixed, drawn, looped = [], [], []
    for equation in program.eqns:
        operands = _variables(equation.invars)
        if equation.effects or not waiting.isdisjoint(operands):
            looped.append(equation)
            waiting.update(equation.outvars)
        elif not random.isdisjoint(operands):
            drawn.append(equation)
            random.update(equation.outvars)
        else:
            fixed.append(equation)

    def evaluate(equations: list[Any], known: dict[Var, Any], wanted: Sequence[Any]) -> list[Any]:
        part = program.replace(constvars=[], invars=list(known), eqns=equations, outvars=wanted)
        return jax.core.eval_jaxpr(part, [], *known.values())

    read = _variables([*(operand for equation in looped for operand in equation.invars), *program.outvars])
    needed = [variable for variable in read if variable in random]
    read += _variables([operand for equation in drawn for operand in equation.invars])
    shared = _variables([variable for variable in read if variable not in waiting and variable not in random])
    closed_over = dict(zip(program.constvars, traced.consts, strict=True))
    constants = dict(zip(shared, evaluate(fixed, closed_over, shared), strict=True))
    draws = jax.vmap(lambda one: evaluate(drawn, constants | {key: one}, needed))(keys)

    def body(current: Any, given: Any) -> Any:
        known = constants | dict(zip([*inputs, *needed], jax.tree.leaves((current, given)), strict=True))
        return jax.tree.unflatten(jax.tree.structure(shapes), evaluate(looped, known, program.outvars))

    return jax.lax.scan(jax.checkpoint(body), state, (rows, draws))


def _variables(operands: Sequence[Any]) -> list[Var]:
    """Each once, in order, without the literals."""
    return list(dict.fromkeys(operand for operand in operands if isinstance(operand, Var)))
