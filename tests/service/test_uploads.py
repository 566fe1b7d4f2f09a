"""Tables in several files, and a matrix's inverse, through the command line and the page."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.harness import environment, rankmerit
from tests.sampler.data.test_matrices import ID_FILE, WORDS, A
from tests.service import test_pages
from tests.service.test_pages import press

browser = test_pages.browser


@pytest.fixture
def folder(tmp_path):
    for day in ("2024-05-04", "2024-05-11"):
        rows = "".join(f"{cow},{day[-2:]}.{n}\n" for n, cow in enumerate(WORDS))
        (tmp_path / f"milk {day}.csv").write_text("cow,kg\n" + rows)
    (tmp_path / "old.csv").write_text("id,sire,dam\nUma,0,0\n")
    (tmp_path / "new.csv").write_text("id,sire,dam\nZoe,0,Uma\n")
    (tmp_path / "k.grm.bin").write_bytes(np.linalg.inv(A)[np.tri(7, dtype=bool)].astype("<f4").tobytes())
    (tmp_path / "k.grm.id").write_text(ID_FILE)
    return tmp_path


def test_the_command_sends_several_files_and_a_matrix_brings_its_ids(service, folder):
    arguments = [*sorted(folder.glob("milk*")), "--pedigree", "old.csv", "--pedigree", "new.csv"]
    arguments += ["--relationship", "k.grm.bin", "--reading", '{"relationship": {"inverse": true}}', "--json"]
    dataset = json.loads(rankmerit("upload", *arguments, cwd=folder, env=environment(url=service.url)).stdout)
    assert [column["name"] for column in dataset["columns"]] == ["cow", "kg", "file", "date"]
    assert (dataset["n_records"], dataset["pedigree"]["n_individuals"]) == (14, 2)
    assert dataset["reading"]["relationship"]["files"] == ["k.grm.bin", "k.grm.id"]


@pytest.mark.parametrize("role", ["records", "pedigree", "relationship"])
def test_a_request_cannot_name_the_servers_own_files(api, folder, role):
    answer = api.post("/v1/datasets", json={"records": [{"y": 1}], role: [str(folder / "old.csv")]})
    assert answer.status_code == 422 and answer.json()["errors"][0]["code"] == "not_a_table"


def test_the_page_takes_several_files_and_asks_about_an_inverse(browser, service, folder):
    with browser.new_page() as page:
        page.goto(f"{service.url}/#/upload")
        page.get_by_label("Records", exact=True).set_input_files(sorted(folder.glob("milk*")))
        page.get_by_text("More files, and how to read them").click()
        page.get_by_label("Relationship matrix").set_input_files(sorted(folder.glob("k.grm.*")))
        press(page, "Read the files")
        question = page.get_by_label("The file holds")
        expect(question).to_be_focused()
        expect(page.get_by_text("looks like the inverse")).to_be_visible()
        question.select_option(label="Their inverse")
        press(page, "Read the files")
        expect(page.get_by_text("k.grm.bin was inverted")).to_be_visible()
        expect(page.get_by_role("heading", name="14 records")).to_be_visible()
