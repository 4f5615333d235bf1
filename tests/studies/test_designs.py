import numpy as np
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.cli.design_file import read_design
from bayesdiag.studies.methods import methods_of
from bayesdiag.studies.simulation.plan import plan_conditions
from bayesdiag.studies.simulation.scenarios import scenario_grid

from ..models.meta_analysis.tables import thrombosis
from ..tables_for_tests import ROOT, design

EYES = {"beta": [-1, 2], "rho": 0.2}


def scenario(model, params=None, plan=None, options=None):
    return scenario_grid("A study", model, params, plan, options, None)[0]


def table(model, plan, options=None):
    return scenario(model, None, plan, options).lay_out(np.random.default_rng(1))


def test_fellow_sites_have_the_prevalence_and_correlation_of_the_design():
    n, p, rho = 20_000, 0.3, 0.4
    found = table(
        "paired", {"subjects": n, "readers": 2, "prevalence": p, "truth_correlation": rho}
    )
    assert (found.groupby(["subject", "site"])["truth"].nunique() == 1).all()
    diseased = found[found["reader"] == 1].groupby("subject")["truth"].sum()
    shared = rho * p * (1 - p)
    expected = [(1 - p) ** 2 + shared, 2 * p * (1 - p) - 2 * shared, p**2 + shared]
    assert stats.chisquare(np.bincount(diseased), n * np.array(expected)).pvalue > 1e-3


def test_factors_and_covariates_are_laid_out_under_the_models_own_names():
    plan = {
        "subjects": 8,
        "readers": 3,
        "within": {"scan": ["CT", "MRI"]},
        "covariates": ["Age (y)"],
    }
    plan["between"] = {"arm": ["007", "NA"], "sex": ["f", "m"]}
    options = {"formula": "`my call` ~ truth * scan + arm + `Age (y)`", "subject": "case"}
    found = table("readers", plan, options)
    assert found.groupby(["case", "reader", "scan"]).size().tolist() == [1] * 48
    assert (found.groupby("case")[["truth", "arm", "Age (y)"]].nunique() == 1).all().all()
    assert found.groupby(["arm", "sex"])["case"].nunique().to_dict() == {
        (arm, sex): 2 for arm in ("007", "NA") for sex in "fm"
    }
    assert "my call" in found


def test_study_sizes_are_fixed_or_follow_their_gamma_law():
    law = {"shape": 2, "rate": 0.002, "shift": 30}
    found = table("meta_two_tests", {"studies": 3000, "diseased": 7, "non_diseased": law})
    assert set(found.filter(regex="^D").sum(axis=1)) == {7}
    sizes = found.filter(regex="^N").sum(axis=1)
    assert stats.kstest(sizes, stats.gamma(2, 30, 500).cdf).pvalue > 1e-3


def test_a_pilot_table_is_copied_unit_by_unit():
    pilot = design(10, readers=3).drop(index=0).assign(age=lambda t: 50 + t["subject"])
    model = bd.models.readers(pilot, "result ~ truth + age", site="site")
    found = table(model, {"subjects": 25, "readers": 6})
    assert (found["subject"].nunique(), found["reader"].nunique()) == (25, 6)
    assert sorted(found.groupby("age")["subject"].nunique()) == [2] * 5 + [3] * 5
    # The reading that the pilot lacks is lacking in every copy of its subject and reader.
    assert set(found.groupby(["age", "subject"]).size()[50]) == {10}
    assert len(table(bd.models.meta(thrombosis()), {"studies": 70})) == 70


def test_the_true_effects_are_those_behind_the_table():
    outcomes = {"a": "a ~ 1 + (1 | id)", "b": "b ~ 1 + (1 | id)"}
    params = {"beta": [0, 0], "D": [[1, 0.5], [0.5, 4]], "dispersion": 1e-6}
    found = scenario(
        "mglmm", params, {"subjects": 12, "visits": 2}, {"outcomes": outcomes}
    ).simulate(1, 0)
    for name, means in found.table.groupby("id")[["a", "b"]].mean().items():
        assert found.effects[f"subject_effects[{name}: Intercept]"] == pytest.approx(
            means, abs=1e-5
        )


def test_every_family_can_be_planned():
    families = ["bernoulli", "binomial", "negative_binomial", "inverse_gaussian", "normal"]
    outcomes = {name: f"{name} ~ visit + (1 | id)" for name in families}
    outcomes["binomial"] = "hits | trials(n) ~ visit + (1 | id)"
    outcomes["normal"] = "log(size) ~ visit + (1 | id)"
    options = {"outcomes": outcomes, "families": dict(zip(families, families, strict=True))}
    params = {"beta": [0.0] * 10, "D": 0.3 * np.eye(5), "dispersion": 2}
    found = scenario("mglmm", params, {"subjects": 10, "trials": 4}, options).simulate(1, 0).table
    assert (set(found["bernoulli"]), set(found["hits"])) == ({0, 1}, {0, 1, 2, 3, 4})


def test_a_scenarios_tables_do_not_depend_on_the_rest_of_the_grid():
    alone = scenario("paired", EYES, {"subjects": 30})
    grid = {"subjects": np.array([20, 30]), "prevalence": [0.5, 0.2]}
    among = scenario_grid("A study", "paired", None, grid, None, {"named": {"params": EYES}})
    assert among[2].labels == {"scenario": "named", "subjects": 30, "prevalence": 0.5}
    assert among[2].simulate(1, 4).table.equals(alone.simulate(1, 4).table)
    assert not alone.simulate(1, 5).table.equals(alone.simulate(1, 4).table)


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("de-leon", {"sensitivity": 0.9, "specificity": 0.9}),
        ("jaman", {"sensitivity": 0.8442, "specificity": 0.9305}),
        ("nikoloulopoulos", {"sensitivity[A]": 0.332, "specificity[B]": 1 - 0.079}),
        ("chen", {"corr[count: Intercept, time: Intercept]": 0.9}),
    ],
)
def test_the_papers_designs_have_the_papers_true_values(name, truths):
    written = read_design(ROOT / "models" / "simulations" / f"{name}.toml")
    given = written.arguments.get
    scenarios = scenario_grid(
        "A study", written.model, *map(given, ("params", "design", "options", "scenarios"))
    )
    condition = plan_conditions(
        scenarios[:1], methods_of(given("fits"), given("priors")), given("quantities"), {}, 1
    )[0]
    found = condition.scenario.simulate(1, 0).truth
    assert {key: found[key] for key in truths} == pytest.approx(truths, abs=5e-5)
