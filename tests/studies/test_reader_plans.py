"""Planning a reader study: modalities, pathologies, split plots and algorithms."""

import numpy as np
import pytest
from scipy import special

import bayesdiag as bd
from bayesdiag.studies.methods import method_of
from bayesdiag.studies.simulation.scenarios import scenario_grid

from ..tables_for_tests import QUIET, design
from .test_designs import scenario, table

PARAMS = {"beta": [-1.0, 2.0, 0.0, 0.3], "sd_subject": 1.0, "sd_reader": 0.3}
EFFECTS = {"sd_subject_modality": 0.6, "sd_subject_reader": 0.5, "sd_subject_ratio": 1.5}
EFFECTS |= {"sd_reader_truth": 0.2, "sd_reader_modality": 0.4}
DIFFERENCE = "sensitivity_difference[modality=B - A]"


def test_modalities_set_the_formula_and_the_truth_averages_over_every_effect():
    planned = scenario("readers", PARAMS | EFFECTS, {"subjects": 20, "readers": 3, "modalities": 2})
    assert planned.config.options["formula"] == "result ~ truth * modality"
    found = planned.simulate(1, 0)
    assert found.table.groupby(["subject", "reader", "modality"]).size().tolist() == [1] * 120
    sd = np.sqrt(1 + 1.5**2 * (1 + 0.6**2 + 0.5**2) + 0.3**2 + 0.2**2 + 0.4**2)
    assert found.truth[DIFFERENCE] == pytest.approx(special.ndtr(1.3 / sd) - special.ndtr(1 / sd))
    truth = scenario("readers", PARAMS, {"modalities": 2}).simulate(1, 0).truth
    assert (truth["sd_subject_modality"], truth["sd_subject_ratio"]) == (0, 1)


def test_names_are_levels_and_numbers_are_crossed():
    plan = {"modalities": ["CT", "MRI"], "pathologies": [2, 3]}
    grid = scenario_grid("A study", "readers", None, plan, {"truth": "ill"}, None)
    assert [each.labels["pathologies"] for each in grid] == [2, 3]
    found = grid[1].lay_out(np.random.default_rng(1))
    assert (found.groupby(["subject", "pathology"])["ill"].nunique() == 1).all()
    assert found.groupby("subject")["ill"].nunique().max() == 2
    assert len(grid[1].config.build(found).definition.space["beta"].labels) == 2 * 2 * 3


def test_a_split_plot_with_an_algorithm():
    plan = {"subjects": 12, "readers": 6, "modalities": 2, "groups": 3, "standalone": True}
    params = PARAMS | {"beta": [*PARAMS["beta"], -1.0, 3.0]}
    found = scenario("readers", params, plan).simulate(1, 0)
    own = found.table["reader"] == "algorithm"
    assert found.table[own]["subject"].tolist() == list(range(1, 13))
    humans = found.table[~own]
    assert set(humans.groupby("subject")["reader"].nunique()) == {2}
    assert set(humans.groupby("reader")["subject"].nunique()) == {4}
    assert (found.table.groupby("subject")["truth"].nunique() == 1).all()
    assert found.truth["sensitivity[standalone]"] == pytest.approx(special.ndtr(2 / np.sqrt(2)))


@pytest.mark.parametrize("readers", [2, 3, 7])
def test_a_pilots_algorithm_is_kept_once(readers):
    model = bd.models.readers(design(10, 1, 4), standalone=2)
    found = table(model, {"subjects": 15, "readers": readers})
    readings = bd.models.readers(found, standalone=2).definition.readings
    assert (len(readings.panel), readings.standalone.sum()) == (readers, 15)


def test_auto_is_resolved_anew_for_a_fit_with_another_formula():
    model = bd.models.readers(design(10, 1, 3, modality="AB"), "result ~ truth * modality")
    planned = scenario(model, PARAMS | EFFECTS, {"subjects": 14})
    method = method_of("mle", {"options": {"formula": "result ~ truth"}})
    fitted = method.fitted_config(planned.config).build(planned.simulate(1, 0).table)
    assert "sd_reader_modality" in model.definition.options["interactions"]
    assert "sd_reader_modality" not in fitted.definition.options["interactions"]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"modalities": "CT"}, "modalities must be a number"),
        ({"modalities": ["CT", "CT"]}, "different names"),
        ({"modalities": 2, "within": {"modality": ["a", "b"]}}, "Remove one"),
        ({"groups": 3}, "3 groups need at least as many readers"),
        ({"standalone": "yes"}, "standalone of the design"),
    ],
)
def test_a_faulty_plan(plan, message):
    with pytest.raises(bd.DataError, match=message):
        table("readers", plan)


@pytest.mark.slow
def test_a_pilots_fit_plans_for_non_inferiority():
    pilot = scenario("readers", PARAMS | EFFECTS, {"subjects": 40, "readers": 3, "modalities": 2})
    model = bd.models.readers(pilot.simulate(1, 0).table, "result ~ truth * modality")
    short = {"draws": 150, "tune": 150, "chains": 1}
    params = bd.sample(model, seed=1, **short, **QUIET).params
    margin = 0.2 - bd.measures(model, params)[DIFFERENCE]
    study = bd.simulation_study(
        model,
        params,
        design={"subjects": [40, 80], "readers": [3, 8]},
        fits={"bayes": short},
        quantities=[DIFFERENCE],
        targets={DIFFERENCE: -margin},
        replicates=2,
        seed=1,
        cores=1,
        **QUIET,
    )
    replicates, summary = study.table("replicates"), study.summary()
    shown = (replicates["lower"] > -margin).groupby(["subjects", "readers"]).mean()
    assert summary["power"].tolist() == shown.tolist()
    assert summary["width"].iloc[-1] < summary["width"].iloc[0]
    assert len(study.sample_size(power=0.8, along="readers")) == 2
