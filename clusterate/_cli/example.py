"""clusterate example: two analyses that need no file."""

from clusterate import ate, datasets

_REAL = """\
REAL TRIAL: Out-of-School Nutrition and Physical Activity (OSNAP)

Giles et al. (2012) randomized 20 after-school sites in 10 pairs. The outcome is
the change in daily ounces of water served per child. The figures come from
table 1 of Wang and Hansen, who round them to two decimals.

    import clusterate as cl
    osnap = cl.datasets.load_osnap()
    cl.ate("{formula}", osnap, weights="children").summary()
"""
_SIMULATED = """\
SIMULATED TRIAL: made-up data, with a true effect of {effect}

Clusters of unequal size are randomized within blocks, and the analysis adjusts
for two baseline covariates.

    simulated = cl.datasets.simulate_trial(effect={effect})
    cl.ate("{formula}", simulated).summary()
"""
_NEXT = 'For your own trial: clusterate fit FILE "y ~ treat + x | block / cluster"\n'


def examples() -> str:
    formula, effect = "water ~ treat | pair / site", 0.25
    real = f"{_REAL.format(formula=formula)}\n{ate(formula, datasets.load_osnap(), weights='children').summary()}"
    formula = "y ~ treat + x1 + x2 | block / cluster"
    simulated = ate(formula, datasets.simulate_trial(effect=effect)).summary()
    return f"{real}\n\n\n{_SIMULATED.format(formula=formula, effect=effect)}\n{simulated}\n\n{_NEXT}"
