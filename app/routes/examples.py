"""Requests and answers for the OpenAPI schema. The requests work as they stand, one after the other."""

from __future__ import annotations

from typing import Any

ID = "5f0c6b0e8a4d4c1f9b7e2d3a6c8f1e42"
WHEN = "2026-03-01T09:30:00Z"

DATASET_REQUEST: dict[str, Any] = {
    "name": "Spring meeting",
    "records": [
        {"race": race, "horse": horse, "place": place}
        for race, order in enumerate([["Ash", "Bay", "Cob"], ["Ash", "Cob", "Bay"], ["Bay", "Ash", "Cob"]], 1)
        for place, horse in enumerate(order, 1)
    ],
    "pedigree": [{"id": "Ash", "sire": "Oak", "dam": "Ivy"}, {"id": "Bay", "sire": "Oak", "dam": None}],
}
DATASET = {
    "id": ID,
    "name": "Spring meeting",
    "created_at": WHEN,
    "n_records": 9,
    "columns": [{"name": "horse", "type": "text", "n_missing": 0, "n_distinct": 3}],
    "pedigree": {"n_individuals": 4, "n_founders": 2, "n_inbred": 0, "max_inbreeding": 0.0},
    "reading": {"records": {"format": "text", "encoding": "utf-8", "separator": ";", "header_row": 1, "decimal": ","}},
    "warnings": [],
}
MODEL = {
    "traits": [{"name": "place", "type": "rank", "event": "race"}],
    "random": [{"name": "animal", "column": "horse", "relationship": "pedigree"}],
}
JOB_REQUEST = {"dataset_id": ID, "model": MODEL, "sampling": {"seed": 1}}
JOB: dict[str, Any] = {
    "id": ID,
    "name": None,
    "dataset_id": ID,
    "status": "running",
    "progress": {"fraction": 0.4, "iterations": 1200, "seconds_left": 1.5},
    "error": None,
    "warnings": [],
    "model": MODEL,
    "sampling": {"chains": 4, "seed": 1, "target_ess": 400, "max_seconds": 3600, "warmup": 170, "thin": 1},
    "has_results": False,
    "created_at": WHEN,
    "finished_at": None,
}
SUMMARY = {
    "converged": True,
    "adequate": True,
    "adequacy": {"findings": [], "model": None, "notes": ["The residuals of 'place' were held against 'horse'."]},
    "cpu_seconds": 6.2,
    "iterations": 2400,
    "parameters": [
        {"name": "heritability[place]", "mean": 0.21, "sd": 0.05, "median": 0.21, "hpd_lower": 0.11, "hpd_upper": 0.31,
         "mcse": 0.002, "ess_bulk": 610, "ess_tail": 720, "rhat": 1.003, "raftery_lewis": None},
    ],
    "warnings": [],
}  # fmt: skip
EFFECTS = {
    "items": [
        {"level": "Ash", "trait": "place", "mean": 0.62, "sd": 0.31, "lower": 0.02, "upper": 1.23, "reliability": 0.68,
         "rank": 1, "n_records": 14},
    ],
    "total": 480,
}  # fmt: skip
PREDICTION_REQUEST = {
    "entrants": [{"horse": "Ash"}, {"horse": "foal"}],
    "pedigree": [{"id": "foal", "sire": "Oak", "dam": None}],
    "orders": [[1, 0]],
}
PREDICTION = {
    "entrants": [
        {"win": 0.61, "positions": [0.61, 0.39], "expected_position": 1.39, "unseen": []},
        {"win": 0.39, "positions": [0.39, 0.61], "expected_position": 1.61, "unseen": ["animal"]},
    ],
    "beats": [[0.0, 0.61], [0.39, 0.0]],
    "orders": [{"probability": 0.39, "mcse": 0.005}],
    "warnings": [],
}
SELECTION_REQUEST = {"weights": {"place": 1}, "best": 2, "candidates": ["Ash", "Bay", "Cob"]}
VALIDATION_REQUESTS = [
    {"method": "rolling", "dataset_id": ID[::-1], "column": "date"},
    {"method": "folds", "folds": 5},
    {"method": "forward", "column": "date", "after": "2025-06-30"},
]
VALIDATION: dict[str, Any] = {
    "id": ID[16:] + ID[:16],
    "job_id": ID,
    "dataset_id": ID[::-1],
    "request": {"method": "rolling", "column": "date", "trait": None, "chains": 2, "draws": 100},
    "status": "queued",
    "progress": {"fraction": 0.0, "iterations": 0, "seconds_left": None},
    "error": None,
    "warnings": [],
    "result": None,
    "created_at": WHEN,
    "finished_at": None,
}
VALIDATED = VALIDATION | {
    "status": "succeeded",
    "progress": {"fraction": 1.0, "iterations": 2, "seconds_left": 0.0},
    "result": {
        "trait": "place",
        "n_units": 10,
        "log_loss": 2.18,
        "se": 0.27,
        "log_loss_of_equal_chances": 2.48,
        "calibration": [{"predicted": 0.083, "observed": 0.083, "se": 0.025, "n": 120}],
        "warnings": [],
        "days": [{"day": "2026-02-28", "n_units": 10, "log_loss": 2.18, "log_loss_of_equal_chances": 2.48}],
    },
    "finished_at": WHEN,
}
CANDIDATES_REQUEST = {
    "genotypes": [{"id": "calf 1", "snp1": 0, "snp2": 2}, {"id": "calf 2", "snp1": 1, "snp2": None}],
    "pedigree": [{"id": "calf 1", "sire": "Oak", "dam": "Ivy"}],
}
