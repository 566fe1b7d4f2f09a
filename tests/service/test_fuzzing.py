"""schemathesis makes requests from the OpenAPI schema, valid and not. None may be a server error."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import Served
from tests.service.test_validations import LATER, start

pytestmark = pytest.mark.slow


def test_no_route_answers_500(tmp_path):
    with Served(tmp_path, max_active_jobs=2) as served:
        dataset = served.api.upload()
        job = served.api.finish(served.api.submit(dataset))[-32:]
        validation = served.api.finish(start(served.api, f"/v1/jobs/{job}", served.api.upload(LATER, None)))[-32:]
        # Real ids, so that requests get past the 404. The routes that would end them get made-up ones, afterwards.
        ids = f'[parameters]\njob_id = "{job}"\ndataset_id = "{dataset}"\n"path.name" = "animal"\n'
        ids += f'validation_id = "{validation}"\n'
        ending = "delete_job|delete_dataset|delete_validation|extend_job"
        for config, choice in ((ids, "--exclude-operation-id-regex"), ("", "--include-operation-id-regex")):
            (tmp_path / "schemathesis.toml").write_text(config)
            options = [
                "--checks",
                "not_a_server_error",
                "--max-examples",
                "40",
                "--seed",
                "1",
                "--no-color",
                choice,
                ending,
            ]
            options += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
            command = [Path(sys.executable).with_name("schemathesis"), "run", f"{served.url}/openapi.json", *options]
            result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
            assert result.returncode == 0, result.stdout[-6000:] + served.log.read_text()[-4000:]
