"""Makes the search work on a site that is opened from the disk.

A browser lets such a page neither fetch the index nor start a worker from a file, so both are
handed over as scripts. The theme's own plugin for this would load a script from outside.
"""

import json
from pathlib import Path
from typing import Any

_SCRIPT = "search/worker_from_disk.js"
_WORKER = """if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""


def on_config(config: Any) -> None:
    config.extra["polyfills"] = [_SCRIPT]


def on_post_build(config: Any) -> None:
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    (site / _SCRIPT).write_text(_WORKER % json.dumps(worker.read_text("utf-8")), "utf-8")
