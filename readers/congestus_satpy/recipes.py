"""Writes satpy's YAML files from the records of the products and the sensors.

    python -m congestus_satpy.recipes

The files are kept in the repository, since satpy reads them for every user and must not have to
import congestus for that. A test fails if they are out of date.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from matplotlib.colors import to_rgb
from satpy.enhancements.contrast import gamma, stretch

from congestus.core.cf import ANGLE_ATTRS
from congestus.observation.subpixel import SUBPIXEL
from congestus.products import PRODUCTS, Classes, Scale
from congestus.sensors import INSTRUMENTS, Instrument
from congestus_satpy.compositors import ProductCompositor
from congestus_satpy.enhancements import paint, shade

_FOLDER = Path(__file__).with_name("etc")
_REFLECTANCE = ["reflectance", "unnormalized_reflectance"]  # satpy 1.0 has the second name
_HEADER = "# Written by congestus_satpy.recipes. Do not edit it by hand.\n"
_RGBS = {"phase_rgb": (1.6, 2.2, 0.47), "microphysics_rgb": (0.65, 3.7, 10.8)}


def files() -> Iterator[tuple[Path, str]]:
    """Yield the path and the text of each file."""
    for name, instrument in INSTRUMENTS.items():
        if instrument.satpy_bands:
            content = {"sensor_name": f"visir/{name}", "composites": _composites(instrument)}
            yield _FOLDER / "composites" / f"{name}.yaml", _text(content)
    yield _FOLDER / "enhancements" / "generic.yaml", _text({"enhancements": _enhancements()})


def _text(content: dict[str, Any]) -> str:
    return _HEADER + str(yaml.dump(content, sort_keys=False, default_flow_style=None, width=100))


def _composites(instrument: Instrument) -> dict[str, Any]:
    """satpy merges these into its own, so a name that it has would be replaced for everybody."""
    bands: dict[float, Any] = {
        role: {
            "name" if isinstance(band, str) else "wavelength": band,
            "calibration": _REFLECTANCE if role < 3 else "brightness_temperature",
            "modifiers": list(instrument.satpy_modifiers) if role < 3 else [],
        }
        for role, band in instrument.satpy_bands.items()
    }

    def recipe(step: str, roles: tuple[float, ...], optional: list[Any]) -> dict[str, Any]:
        return {
            "compositor": ProductCompositor,
            "step": step,
            "prerequisites": [bands[role] for role in roles],
            "optional_prerequisites": optional,
        }

    # All products take the same inputs, so that those loaded together share their tasks.
    others = [*(band for role, band in bands.items() if role != 10.8), *ANGLE_ATTRS, *SUBPIXEL]
    by_step = {
        product.method: recipe(product.method, (10.8, *product.bands), others)
        for product in reversed(PRODUCTS.values())
    }
    recipes = {
        f"congestus_{name}": by_step[product.method]
        for name, product in PRODUCTS.items()
        if product.colours is not None
    }
    for name, roles in _RGBS.items():
        if bands.keys() >= set(roles):
            recipes[name] = recipe(name, roles, list(ANGLE_ATTRS)[: 4 if 3.7 in roles else 1])
    return recipes


def _enhancements() -> dict[str, Any]:
    """Each matches by name, and so applies to nothing of satpy's own."""
    as_it_is = _operation(stretch, stretch="crude", min_stretch=[0] * 3, max_stretch=[1] * 3)
    entries: dict[str, Any] = {
        f"congestus_{name}": {"name": name, "operations": [as_it_is]} for name in _RGBS
    }
    for name, product in PRODUCTS.items():
        if operations := _colouring(product.colours):
            entries[f"congestus_{name}"] = {"name": f"congestus_{name}", "operations": operations}
            of_scene = {"name": name, "reader": "congestus"}  # as `to_scene` names it
            entries[f"congestus_scene_{name}"] = of_scene | {"operations": operations}
    # Our reader's reflectances are not normalised, so they lack the standard name by which satpy
    # finds its usual stretch for them.
    usual = [
        _operation(stretch, stretch="crude", min_stretch=0.0, max_stretch=100.0),
        _operation(gamma, gamma=1.5),
    ]
    for role, band in INSTRUMENTS["agri"].satpy_bands.items():
        if role < 3:
            match = {"name": band, "reader": "congestus_agri_l1", "units": "%"}
            entries[f"congestus_agri_{band}"] = match | {"operations": usual}
    return entries


def _colouring(colours: Scale | Classes | None) -> list[dict[str, Any]]:
    if isinstance(colours, Scale):
        return [_operation(shade, **colours._asdict() | {"limits": list(colours.limits)})]
    if colours is None or not colours.colours:
        return []
    painted = {
        code: [round(255 * part) for part in to_rgb(colour)]
        for code, (_, colour) in colours.colours.items()
    }
    return [_operation(paint, colors=painted, cycle=colours.cycle)]


def _operation(method: Any, /, **kwargs: Any) -> dict[str, Any]:
    return {"name": method.__name__, "method": method, "kwargs": kwargs}


if __name__ == "__main__":
    for path, text in files():
        path.write_text(text, encoding="utf-8")
