"""From an address to a running station, through the commands."""

import json
from urllib.parse import quote

from tests.sources.servers import PASSWORD
from tests.sources.support import HEADER, rows, write
from tests.support import csv_rows, tiltcore

SITE = ("--latitude", 47, "--longitude", 15, "--timezone", "+01:00")
DAYS = 3


def test_init_run_and_status_through_an_outage(serve, remote, tmp_path):
    folder, outputs, server = tmp_path / "roof", [], serve("sftp")

    def call(status, *arguments):
        result = tiltcore(*arguments)
        outputs.append(result.stdout + result.stderr)
        assert result.returncode == status, outputs[-1]
        return result

    write(remote / "log.csv", HEADER + rows(0, DAYS * 1440))
    url = server.url.replace("met@", f"met:{quote(PASSWORD, safe='')}@") + "/*.csv"
    assert f"--fingerprint {server.fingerprint}" in call(2, "init", folder, url, *SITE).stderr
    assert (
        "LOGGER_PASSWORD" in call(0, "init", folder, url, "--fingerprint", server.fingerprint, *SITE).stderr
    )

    write(remote / "log.csv", HEADER + rows(DAYS * 1440, (DAYS + 1) * 1440))
    call(0, "run", folder)
    daily = csv_rows(call(0, "export", folder, "daily").stdout)
    assert [float(row["coverage"]) for row in daily if row["channel"] == "ghi"] == [1] * (DAYS + 1)

    server.stop()
    assert "connection was refused" in call(1, "run", folder).stderr
    assert "connection was refused" in json.dumps(json.loads(call(1, "status", folder, "--json").stdout))
    assert "connection was refused" in (folder / "reports" / "index.html").read_text("utf-8")

    assert "s3cr3t" not in "".join(outputs)
    assert [path for path in folder.rglob("*") if path.is_file() and b"s3cr3t" in path.read_bytes()] == []
