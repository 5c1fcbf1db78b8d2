"""The dashboard, against the schema that Grafana publishes as typed Python models."""

import copy
import enum
import json
import sys
import typing

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from tests.support.commands import ROOT

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/forecache.json").read_text())
register_default_plugins()


def lost_keys(ours, theirs, path=""):
    """Yield the keys that Grafana's models dropped, because the schema does not have them."""
    if isinstance(ours, dict):
        for key, value in ours.items():
            if key in theirs:
                yield from lost_keys(value, theirs[key], f"{path}.{key}")
            elif value is not None:
                yield f"{path}.{key}"
    elif isinstance(ours, list):
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            yield from lost_keys(*pair, f"{path}[{index}]")


def fits(value, hint):
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Union:
        return any(fits(value, each) for each in arguments)
    if origin is typing.Literal:
        return value in arguments
    if origin is list:
        return isinstance(value, list) and all(fits(each, arguments[0]) for each in value)
    if origin is dict:
        return isinstance(value, dict) and all(fits(each, arguments[1]) for each in value.values())
    if issubclass(hint, enum.Enum):
        return value in list(hint)
    return isinstance(value, int | float if hint is float else hint)


def wrong_values(model):
    """Yield the fields whose values are not of the types that the schema gives them."""
    if isinstance(model, list | dict):
        for each in model.values() if isinstance(model, dict) else model:
            yield from wrong_values(each)
    elif hasattr(model, "to_json"):
        hints = typing.get_type_hints(type(model), vars(sys.modules[type(model).__module__]))
        for field, hint in hints.items():
            if not fits(value := getattr(model, field), hint):
                yield f"{type(model).__name__}.{field} = {value!r}"
            yield from wrong_values(value)


def faults(dashboard):
    # The models choose a query's type by the query's own data source, which the panel's implies.
    dashboard = copy.deepcopy(dashboard)
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            target.setdefault("datasource", panel["datasource"])
    model = Dashboard.from_json(dashboard)
    return [*lost_keys(dashboard, json.loads(JSONEncoder().encode(model))), *wrong_values(model)]


def test_dashboard_fits_grafanas_schema():
    assert faults(DASHBOARD) == []


@pytest.mark.parametrize(
    "spoil",
    [
        lambda panel: panel["options"].update(colourMode="value"),
        lambda panel: panel["options"].update(colorMode="loud"),
        lambda panel: panel["targets"][0].update(instant="yes"),
        lambda panel: panel["fieldConfig"]["defaults"]["thresholds"].update(mode="exact"),
    ],
)
def test_misspelt_key_or_value_does_not_fit(spoil):
    spoilt = copy.deepcopy(DASHBOARD)
    spoil(spoilt["panels"][0])
    assert len(faults(spoilt)) == 1


def test_single_figures_are_of_this_moment():
    """A query over a range would go on showing its last value after the controller has died."""
    stats = [panel for panel in DASHBOARD["panels"] if panel["type"] == "stat"]
    assert stats and all(target["instant"] for panel in stats for target in panel["targets"])
