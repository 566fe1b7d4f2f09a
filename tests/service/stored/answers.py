"""Holding a service to what an earlier release answered from the same data folder."""

import json

import pytest


def assert_same(found, recorded, where):
    """A later release may add fields, may round differently, and may warn of what it has found to be wrong."""
    if where.endswith("/warnings"):
        found = [warning for warning in found if not warning["code"].startswith("outdated_")]
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_same(found[key], value, f"{where}/{key}")
    elif isinstance(recorded, list):
        for position, pair in enumerate(zip(found, recorded, strict=True)):
            assert_same(*pair, f"{where}/{position}")
    else:
        assert found == (pytest.approx(recorded) if isinstance(recorded, float) else recorded), where


def assert_answers_as_recorded(served):
    recorded = json.loads((served.folder / "answers.json").read_text())
    for path, answer in recorded["answers"].items():
        assert_same(served.api.get(path).json(), answer, path)
    for path, body in recorded.get("requests", []):
        answer = served.api.post(path, json=body) if body else served.api.get(path)
        assert answer.status_code == 200, (path, answer.text)
    assert served.api.post(recorded["predictions"], json=recorded["request"]).json()["entrants"][0]["win"] > 0
    assert (
        served.api.get("/v1/session", headers={"Authorization": f"Bearer {recorded['key']}"}).json()["station"]
        == "north"
    )
