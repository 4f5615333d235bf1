"""Studies of ``readers`` as scripts called them before ``interactions`` existed.

tests/saved/studies holds the checkpoints that version 0.1.0 wrote for these calls.
"""

import pandas as pd

import bayesdiag as bd

RUN = {"seed": 1, "cores": 1, "progressbar": False}
PARAMS = {"beta": [-1, 2], "sd_subject": 0.7, "sd_reader": 0.3}
WALD = {"mle": {"ci_kind": "wald"}}


def pilot():
    rows = [
        (s, r, s % 2, int((s * 7 + r * 3) % 5 < 1 + 3 * (s % 2)))
        for s in range(20)
        for r in range(3)
    ]
    return bd.models.readers(pd.DataFrame(rows, columns=["subject", "reader", "truth", "result"]))


def simulation(checkpoint, **more):
    design, kept = {"subjects": 20, "readers": 3}, {"quantities": ["sensitivity"], "replicates": 2}
    return bd.simulation_study(
        "readers", PARAMS, design=design, fits=WALD, checkpoint=checkpoint, **kept | RUN | more
    )


def from_a_pilot(checkpoint):
    return bd.simulation_study(
        pilot(),
        PARAMS,
        design={"subjects": 24},
        fits=WALD,
        replicates=2,
        checkpoint=checkpoint,
        **RUN,
    )


def as_another_fit(checkpoint):
    fits = {"mle": {"model": "readers", "ci_kind": "wald"}}
    params, design = {"beta": [-1, 2], "loading": 1, "rho": 0.1}, {"subjects": 20, "readers": 2}
    kept = {"quantities": ["sensitivity"], "replicates": 2}
    return bd.simulation_study(
        "paired", params, design=design, fits=fits, checkpoint=checkpoint, **kept, **RUN
    )


def calibration(checkpoint):
    fit = {"draws": 200, "tune": 100, "chains": 1}
    return bd.calibration_study(
        "readers", design={"subjects": 20}, fit=fit, replicates=20, checkpoint=checkpoint, **RUN
    )


def sensitivity(checkpoint):
    priors = {"wide": {"sd_reader": {"distribution": "HalfNormal", "sigma": 2}}}
    nuts = {"draws": 200, "tune": 100, "chains": 1}
    return bd.prior_sensitivity(
        pilot(), priors=priors, refit=True, checkpoint=checkpoint, **nuts, **RUN
    )
