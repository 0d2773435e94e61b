"""Checks that every result must pass."""

import json
import warnings

import numpy as np
import xarray as xr


def round_trip(ds, path):
    """Return `ds` after plain to_netcdf and reopening, having checked that nothing changed."""
    ds.to_netcdf(path)
    reopened = xr.load_dataset(path)
    for name, variable in ds.variables.items():
        xr.testing.assert_equal(reopened[name].variable, variable.compute())
        assert "scale_factor" not in reopened[name].encoding
        assert reopened[name].attrs.get("flag_meanings") == variable.attrs.get("flag_meanings")
    assert all(v.dtype == np.float32 for v in ds.data_vars.values() if v.dtype.kind == "f")
    return reopened


def cf_faults(path):
    """Return what compliance-checker has against a file, at its normal strictness."""
    report = path.with_suffix(".json")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from compliance_checker.runner import CheckSuite, ComplianceChecker

        CheckSuite.load_all_available_checkers()
        _, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
        )
    assert not crashed
    result = json.loads(report.read_text())["cf:1.11"]
    checks = result["high_priorities"] + result["medium_priorities"]
    return [message for check in checks for message in check["msgs"]]
