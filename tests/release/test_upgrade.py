"""A running network goes from 0.1.0 to today's code and then to `allow`, as the guide says."""

import shlex
import subprocess

from agentd.cli.main import app
from agentd.runtime.monitoring.status import read_status
from agentd.version import VERSION
from tests.docs.blocks import blocks_in
from tests.release.releases import ROOT
from tests.runtime.rigs import free_port
from tests.support.sites import Sites

NETWORK = """
[network]
edges = [[1, 2], [1, 3]]
key_bits = 1024
period = 0.05
timeout = 4
[bounds]
x = [0, 100]
[agents]
1.query.total = "sum(x[j] for j in neighbors)"
2.state.x = 2
3.state.x = 30
"""


def follow(block, site, options=()):
    text = block.text.replace("/var/lib/agentd/mill", shlex.quote(str(site.folder)))
    for line in text.splitlines():
        match shlex.split(line):
            case ["agentd", *arguments]:
                assert not app(arguments, standalone_mode=False)
            case ["systemctl", "restart", _]:
                assert site.stop() == 0
                site.start(*options)
                site.until((site.folder / "status.json").exists)
            case [_, "deploy/install_slim.py"]:
                pass  # today's code is what starts from here on
            case _:
                subprocess.run(line, shell=True, check=True)


def test_one_site_at_a_time(released_source, tmp_path, monkeypatch, capsys):
    upgrade, allow = (b for b in blocks_in(ROOT / "docs/guides/change.md") if b.excuse)
    with Sites(tmp_path, NETWORK) as sites:
        hub = sites["1"]
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
        monkeypatch.chdir(tmp_path)
        sites.start(env={"PYTHONPATH": str(released_source)})
        hub.until_result()
        # Agent 3 comes back where nobody can call it, while the hub, which would, is still old.
        for name, options in (
            ("3", ["--listen", f"127.0.0.1:{free_port()}"]),
            ("1", []),
            ("2", []),
        ):
            assert read_status(sites[name].folder).version == "0.1.0"
            follow(upgrade, sites[name], options)
            assert f"version {VERSION}" in " ".join(capsys.readouterr().out.split())
            hub.until_result()

        (tmp_path / "rules.toml").write_text('[allow]\nx = "total"\n')
        for name in "213":
            follow(allow, sites[name])
            said = capsys.readouterr().out
            assert "The first allow table is added" in said and "No more than before" in said
        hub.until_result()
    assert {record["results"].get("total") for record in hub.records()} <= {32, None}
    steps = [record["step"] for record in hub.records()]
    assert steps == sorted(set(steps))
