"""`rankmerit serve --demo`: simulated races, sent over HTTP as any user would send them."""

from __future__ import annotations

import httpx
from rich import box
from rich.console import Console
from rich.table import Table

from app.settings import Settings
from sampler.simulate import races

NAME = "Example: simulated races"


def run_demo(url: str, settings: Settings) -> None:
    console, example = Console(highlight=False, markup=False), races()
    if settings.keys_on:
        console.print("The demo runs only on loopback, where no key is needed.")
        return
    assert example.pedigree is not None
    console.print(f"Fitting {example.records['race'].n_unique()} simulated races of {example.pedigree.height} horses…")
    with httpx.Client(base_url=f"{url}/v1", timeout=None, trust_env=False) as http:
        earlier = [job for job in http.get("/jobs?status=succeeded").json()["items"] if job["name"] == NAME]
        if not earlier:
            files = {"records": example.records, "pedigree": example.pedigree}
            uploads = {role: (f"{role}.csv", table.write_csv()) for role, table in files.items()}
            dataset = http.post("/datasets", data={"name": NAME}, files=uploads).raise_for_status().json()
            request = {"name": NAME, "dataset_id": dataset["id"], "model": example.model, "sampling": {"seed": 1}}
            earlier = [http.post("/jobs", json=request).raise_for_status().json()]
        path = f"/jobs/{earlier[0]['id']}"
        if (job := http.get(path, params={"wait": 86_400}).json())["status"] != "succeeded":
            console.print(f"The example {job['status']}. {job['error'] or ''}")
            return
        summary, best = http.get(f"{path}/summary").json(), http.get(f"{path}/effects/animal?limit=5").json()["items"]
        entrants = [{"horse": row["level"], "jockey": f"J0{n}", "weight_kg": 57} for n, row in enumerate(best, 1)]
        forecast = http.post(f"{path}/predictions", json={"entrants": entrants}).json()["entrants"]

    found = {parameter["name"]: parameter for parameter in summary["parameters"]}
    table = Table("parameter", "estimate", "95% interval", "simulated at", box=box.SIMPLE)
    for name, truth in example.truth.items():
        row = found[name]
        table.add_row(name, f"{row['mean']:.3f}", f"{row['hpd_lower']:.3f} to {row['hpd_upper']:.3f}", f"{truth:.3f}")
    console.print(table)
    table = Table("best horses", "breeding value", "reliability", "starts", "wins a race of these", box=box.SIMPLE)
    for row, entrant in zip(best, forecast, strict=True):
        figures = f"{row['mean']:+.2f} ± {row['sd']:.2f}", f"{row['reliability']:.0%}", str(row["n_records"])
        table.add_row(row["level"], *figures, f"{entrant['win']:.0%}")
    console.print(table)
    console.print(f"The chains {'converged' if summary['converged'] else 'did not converge'}. All of the results:")
    console.print(f"  curl {url}/v1{path}/summary\n", soft_wrap=True)
