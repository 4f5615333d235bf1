"""Tables that are shipped or published, with what ``bayesdiag inspect`` should make of each.

Each line has the table, the answers that it needs, and the model with the flags that decide its
numbers. The models follow the ready analyses and the tables' sources, and not the command's output.
"""

from ..tables_for_tests import ROOT

FOLDERS = [ROOT / "models", ROOT.parent / "shared" / "cases", ROOT.parent / "shared" / "data"]
_MODALITIES = "readers --formula 'result ~ truth * modality'"
_TESTS = "meta --formula '~ test'"
_CHEN = "--covariate x1,x2 --result count,"

ANSWERS = {
    "chen-poisson-gamma.csv": _CHEN + "size",
    "chen-shrinkage.csv": _CHEN + "time",
    "chen-three-observers.csv": _CHEN + "time,score",
    "pbcseq.csv": "--result bili --result albumin",
    "salamander.csv": "--subject female --reader male --result mate --covariate cross --truth none",
    "wesdr_eyes.csv": "--result retinopathy --truth none",
}
EXPECTED = {
    "two-modalities-simulated.csv": "readers",
    "two-scans-simulated.csv": "meta",
    "two-devices-simulated.csv": "mglmm --observer device --visit visit",
    "chen-poisson-gamma.csv": "mglmm --families size=gamma",
    "chen-shrinkage.csv": "mglmm --families time=gamma",
    "chen-three-observers.csv": "mglmm --families score=normal",
    "imperfect-reference-simulated.csv": "meta-latent-class",
    "microaneurysms-reader1.csv": "paired",
    "microaneurysms-reader2.csv": "paired",
    "non-evaluable-simulated.csv": "meta-non-evaluable",
    "ratings-simulated.csv": "roc --standalone AI",
    "readers-simulated.csv": _MODALITIES,
    "strongyloides.csv": "latent-class --tests stool,serology",
    "thresholds-simulated.csv": "meta-thresholds",
    "thrombosis.csv": "meta",
    "tuberculin.csv": "latent-class --population population",
    # Nothing in this table shows that thresholds differ, so its curves are the second suggestion.
    "two-kits-simulated.csv": "meta --formula '~ kit'",
    "two-markers-simulated.csv": "meta-two-tests",
    "devices-shuffled.csv": "mglmm --observer device",
    "devices-sorted.csv": "mglmm --observer device",
    "overdispersed.csv": "mglmm --families negative_binomial",
    "algorithm.csv": "readers --standalone algo",
    "crossover.csv": _MODALITIES,
    "equal-sensitivity.csv": "readers",
    "imrmc-frame.csv": "roc --modality modalityID",
    "modalities.csv": _MODALITIES,
    "only-diseased.csv": "readers --site lesion",
    "reader-one-class.csv": "readers",
    "two-modalities.imrmc": "roc",
    "unequal-spread.csv": "readers",
    "wide-fixed-readers.csv": "readers --reader none --formula 'result ~ truth * reader'",
    "cases-only-blank.csv": "meta --incomplete skip",
    "covariate-nr.csv": "meta",
    "data-package.zip": _TESTS,
    "identifier.csv": "meta --where \"Subgroup == 'Overall'\"",
    "level-of-one.csv": "meta --formula '~ brand'",
    "mini.rm5": _TESTS,
    "no-false-positives.csv": "meta",
    "not-reported.csv": "meta --incomplete skip",
    "paired-tests.csv": _TESTS,
    "quadas-codes.csv": "meta",
    "quadas.csv": "meta",
    "rates-and-n.csv": "meta",
    "review.csv": "meta-hsroc",
    "sensitivity-only.csv": "meta",
    "swapped-vs-rates.csv": "meta",
    "thresholds-studylab.csv": "meta-thresholds",
    "totals.csv": "meta",
    "tpos-names.csv": "meta-hsroc",
    "two-kits.csv": "meta --formula '~ kit'",
    "two-tests-wide.csv": "meta --formula '~ C(test)'",
    "arthritis.csv": _TESTS,
    "auditc.csv": "meta",
    "blood_pressure.csv": "mglmm --observer method",
    "cad_mammography.csv": "roc --standalone CAD",
    "carcinoma.csv": "latent-class --count count",
    "cervical_screening.csv": _TESTS,
    "coronary_ct.csv": "meta-non-evaluable",
    "dementia.csv": "meta",
    "dentistry.csv": "latent-class --count count",
    "down.csv": "meta-two-tests",
    "epil.csv": "mglmm --families negative_binomial",
    "feno.csv": "meta-thresholds",
    "jafroc_vandyke.xlsx": "roc",
    "lag_ct_mri.csv": _TESTS,
    "mitosis.csv": _MODALITIES + " --site site",
    "oximetry.csv": "mglmm --observer method",
    "pbcseq.csv": "mglmm",
    "rheumatoid_factor.csv": "meta-hsroc --accuracy '~ method'",
    "salamander.csv": "readers --reader male --formula 'mate ~ cross'",
    "tb_pleuritis.csv": "meta-latent-class",
    "telomerase.csv": "meta",
    "vandyke.csv": "roc",
    "vandyke_partial.csv": "latent-class --truth truth",
    "viper_screening.csv": "roc",
    "wesdr_eyes.csv": "paired --site eye --truth none",
}


def path_of(name):
    """None if the table is not distributed with bayesdiag, and is absent."""
    folders = [*FOLDERS, ROOT / "tests" / "cases"]
    return next((path for folder in folders for path in sorted(folder.rglob(name))), None)
