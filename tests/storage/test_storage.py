"""tests/saved holds files written by each released format. They must never be rewritten."""

import copy
import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.fit_warnings import FitWarning, Kind

from ..tables_for_tests import QUIET, ROOT, design, microaneurysms

LABELS = ["Étude 1/2", "007", "NA", "<b>x</b>", "=1+1", "$a_b$"]
SAVED = ROOT / "tests" / "saved"
SHORT = {"seed": 1, "draws": 50, "tune": 100, "chains": 2, **QUIET}


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "labels.csv"
    data = design(12, 1, 6, seed=1)
    data["reader"] = np.array(LABELS)[data["reader"]]
    data.loc[5, "result"] = None
    data.to_csv(path, index=False)
    priors = {"sd_reader": {"distribution": "HalfNormal", "sigma": 0.3}}
    return bd.sample(bd.models.readers(bd.read_table(path), priors=priors), **SHORT)


@pytest.fixture(scope="module")
def eyes():
    return bd.mle(bd.models.paired(microaneurysms()))


def assert_same(loaded, fit):
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.data, fit.data, check_index_type="equiv")
    for name in (
        "method",
        "loglik",
        "aic",
        "bic",
        "warnings",
        "settings",
        "diagnostics",
        "versions",
    ):
        assert getattr(loaded, name) == getattr(fit, name)
    np.testing.assert_equal(loaded.params, fit.params)
    assert list(loaded.tables) == list(fit.tables)
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table)
    assert loaded.idata.equals(fit.idata)
    assert repr(loaded) == repr(fit)


def test_labels_stay_as_typed(labelled, tmp_path):
    labelled.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert_same(loaded, labelled)
    for label in LABELS:
        assert f"sensitivity[reader={label}]" in repr(loaded)
    assert set(loaded.idata["posterior"]["reader_effect_dim"].to_numpy()) == set(LABELS)
    assert "HalfNormal(sigma=0.3)" in repr(loaded)
    assert "<b>x" not in loaded._repr_html_()
    assert "&lt;b&gt;x" in loaded._repr_html_()


@pytest.mark.parametrize("method", ["mle", "clone", "pairwise"])
def test_each_engine_round_trips(method, eyes, tmp_path):
    fit = {
        "mle": lambda: eyes,
        "clone": lambda: bd.clone(bd.models.paired(eyes.data), k=(1, 4), **SHORT),
        "pairwise": lambda: bd.pairwise(
            bd.models.readers(design(20, 1, 3)), simulations=50, seed=1
        ),
    }[method]()
    fit.save(tmp_path / "fit.nc")
    assert_same(bd.load(tmp_path / "fit.nc"), fit)


def test_a_loaded_fit_still_profiles_and_may_overwrite_its_file(eyes, tmp_path):
    path = tmp_path / "fit.nc"
    eyes.save(path)
    bd.load(path).save(path)
    limits = [fit.summary(0.8)[["lower", "upper"]] for fit in (bd.load(path), eyes)]
    np.testing.assert_allclose(*limits, rtol=2e-3)


def test_files_that_are_no_fit(eyes, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bd.DataError, match="no file"):
        bd.load(path)
    with pytest.raises(bd.DataError, match="folder that exists"):
        eyes.save(tmp_path / "absent" / "fit.nc")
    eyes.save(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(bd.DataError, match="cut short"):
        bd.load(path)
    xr.Dataset(attrs={"bayesdiag_format": 999}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bd.DataError, match="Upgrade bayesdiag"):
        bd.load(path)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.name)
def test_files_of_every_release_open_whole(path):
    fit, expected = bd.load(path), json.loads(path.with_suffix(".json").read_text())
    summary = fit.summary()
    for key, values in expected["summary"].items():
        found = summary.loc[key, ["estimate", "se", "lower", "upper"]].to_numpy(float)
        np.testing.assert_allclose(found, values, rtol=1e-9, atol=1e-12)
    assert (fit.method, fit.warnings, len(fit.data)) == (
        expected["method"],
        expected["warnings"],
        expected["rows"],
    )
    assert set(fit.tables) >= set(expected["tables"])
    if "kinds" in expected:
        assert [warning.kind for warning in fit.warnings] == expected["kinds"]
    assert f"Sensitivity {summary.loc['sensitivity', 'estimate']:.3f}" in repr(fit)
    # For a profile, this rebuilds the model from the file's data and options.
    assert fit.summary(0.5).loc["sensitivity", "lower"] > summary.loc["sensitivity", "lower"]


def test_the_current_format_has_a_saved_file():
    from bayesdiag.storage.schema import FORMAT_VERSION

    assert list(SAVED.glob(f"format{FORMAT_VERSION}-*.nc"))


# No quick test compiles these graphs.
COSTLY = ("meta_latent_class", "meta_hsroc", "meta_non_evaluable")
EACH = [pytest.param(n, marks=pytest.mark.slow) if n in COSTLY else n for n in bd.models.__all__]


@pytest.mark.parametrize("name", EACH)
def test_each_model_has_a_saved_fit_whose_likelihood_is_still_the_same(name):
    fit = bd.load(min((SAVED / ("." if name == "paired" else name)).glob("format*-mle.nc")))
    assert result_of(fit).record.name == name
    model = getattr(bd.models, name)(fit.data, **result_of(fit).record.options)
    # Each value is computed to 1e-4, and a maximum on a bound lies a hair from its params.
    assert bd.log_likelihood(model, fit.params) == pytest.approx(fit.loglik, abs=1e-3)


def test_observers_saved_in_format_1_keep_their_model_and_its_priors():
    fit = bd.load(SAVED / "mglmm" / "format1-observers.nc")  # of simulated readings
    record = result_of(fit).record
    assert not any(key.startswith("ccc") for key in fit.agreement().index)
    assert "D ~ UniformShrinkage" in repr(record.with_priors(record.model))
    today = bd.models.mglmm(fit.data, record.options["outcomes"], observer="device")
    assert "D ~ LKJ(eta=0.5)" in repr(today)


def test_a_fit_with_an_effect_of_visits_is_rebuilt():
    fit = bd.load(SAVED / "mglmm" / "format2-mle.nc")
    model = bd.models.mglmm(fit.data, **result_of(fit).record.options)
    assert bd.log_likelihood(model, fit.params) == pytest.approx(fit.loglik, abs=1e-3)
    assert bd.measures(model, fit.params)["ccc[cuff, wrist]"] == pytest.approx(
        fit.summary().loc["ccc[cuff, wrist]", "estimate"]
    )


def test_a_meta_analysis_saved_in_format_1_is_rebuilt():
    fit = bd.load(SAVED / "meta" / "format1-mle.nc")
    assert fit.summary().loc["sensitivity", "estimate"] == pytest.approx(0.8349, abs=1e-4)
    assert fit.table("log_likelihood")["loglik"].sum() == pytest.approx(-33.3282, abs=1e-3)


def edited(tmp_path, change):
    """A copy of a released file, with a change to its JSON."""
    with xr.open_datatree(SAVED / "format1-mle.nc", engine="h5netcdf") as tree:
        tree.load()
    content = json.loads(tree["bayesdiag"]["json"].to_numpy().tobytes())
    change(content)
    text = np.frombuffer(json.dumps(content).encode(), np.uint8)
    tree["bayesdiag"] = xr.Dataset({"json": ("byte", text)})
    tree.to_netcdf(tmp_path / "edited.nc", engine="h5netcdf")
    return tmp_path / "edited.nc"


@pytest.mark.parametrize(
    ("text", "kind", "converged"),
    [
        ("1 of 200 bootstrap fits did not converge, and count at the values", "bootstrap", True),
        ("The search for the maximum did not converge, so do not report", "not_converged", False),
        ("rho is on its upper bound, at 0.1157, so the maximum is", "boundary", True),
        ("With 2 readers the data say little about sd_reader.", "data", True),
    ],
)
def test_format_1_warnings_get_their_kinds(text, kind, converged, tmp_path):
    fit = bd.load(edited(tmp_path, lambda content: content.update(warnings=[text])))
    assert (fit.warnings, fit.warnings[0].kind) == ([text], kind)
    assert fit.diagnostics["converged"] is converged


def test_a_warning_keeps_its_kind_whatever_its_words(tmp_path):
    fit = bd.load(SAVED / "format1-mle.nc")
    fit.warnings = [FitWarning("The chains disagree, in a label.", Kind.PRIOR), "A user's own."]
    fit.save(tmp_path / "fit.nc")
    for warnings in (bd.load(tmp_path / "fit.nc").warnings, copy.deepcopy(fit.warnings)):
        assert (warnings, warnings[0].kind) == (fit.warnings, "prior")


@pytest.mark.parametrize(
    "path", sorted(SAVED.rglob("format1-*.nc")), ids=lambda p: str(p.relative_to(SAVED))
)
def test_a_migrated_fit_is_saved_whole(path, tmp_path):
    fit = bd.load(path)
    fit.save(tmp_path / "fit.nc")
    assert_same(bd.load(tmp_path / "fit.nc"), fit)
    assert ("Simpler estimates" in repr(fit)) == ("efficiency" in fit.tables)


def test_a_formula_in_a_saved_fit_is_not_run(tmp_path):
    formula = f"result ~ truth + I(open('{tmp_path}/made', 'w'))"
    fit = bd.load(edited(tmp_path, lambda c: c["record"]["options"].update(formula=formula)))
    with pytest.raises(bd.DataError, match="calls 'open'"):
        fit.summary(0.5)
    assert not (tmp_path / "made").exists()
    fit = bd.load(edited(tmp_path, lambda c: c["record"]["options"].update(later=1)))
    with pytest.raises(bd.DataError, match=r"'later'.*Upgrade"):
        fit.summary(0.5)


@pytest.mark.parametrize("key", ["record", "result", "params"])
def test_a_fit_with_a_part_missing(tmp_path, key):
    with pytest.raises(bd.DataError, match="damaged"):
        bd.load(edited(tmp_path, lambda content: content.update({key: None})))


def test_foreign_and_cut_files(tmp_path):
    path, whole = tmp_path / "fit.nc", (SAVED / "format1-bayes.nc").read_bytes()
    for size in np.linspace(100, len(whole) - 1, 8).astype(int):
        path.write_bytes(whole[:size])
        with pytest.raises(bd.DataError, match="cut short"):
            bd.load(path)
    for write in (
        lambda: path.write_text("TP,FN\n"),
        lambda: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"),
        lambda: xr.Dataset({"a": 1}).to_netcdf(path, engine="scipy"),
    ):
        write()
        with pytest.raises(bd.DataError, match="another program"):
            bd.load(path)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda f: f.update(x=h5py.ExternalLink("other.nc", "/")), "another program"),
        (lambda f: f.create_dataset("x", (4,), "u1", external="other.txt"), "another program"),
        (lambda f: f.create_dataset("x", (10**6, 10**5), "f8", chunks=True), "limit is 16 GB"),
    ],
)
def test_a_fit_reads_no_other_file_and_has_a_limit(tmp_path, add, message):
    path = edited(tmp_path, lambda content: None)
    with h5py.File(path, "a") as file:
        add(file)
    with pytest.raises(bd.DataError, match=message):
        bd.load(path)


@pytest.mark.parametrize("name", ["format1-mle.nc", "format2-before-interactions.nc"])
def test_a_fit_from_before_interactions_has_jamans_model(name):
    fit = bd.load(SAVED / "readers" / name)
    record = result_of(fit).record
    assert record.options["interactions"] is False
    assert [p.entry for p in record.model.space.parameters] == list(fit.params)
    assert "reader" in fit.table("variance_shares").index.get_level_values("source")
