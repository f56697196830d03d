import base64
import hashlib
import io
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import sim
from sim.report.canvas import Canvas
from sim.report.layout import grid_layout, tree_layout
from sim.report.page import Figure as Chart
from sim.report.page import Section, table
from tests.running import ROOT, UNITS, start_python, write_case

NAME = "</script><b>$x$"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    case = write_case(
        tmp_path_factory.mktemp("map") / "case",
        '[market]\npricing = "lmp"',
        buses=f"bus,load_mw,profile,x,y\n{NAME},0,,0,500\n2,1,load,300,100\n",
        lines=f"line,from_bus,to_bus,reactance_pu,limit_mw\nL,{NAME},2,0.1,80\n",
        generators=UNITS + f"A,A,{NAME},0,20,0,100,\nB,B,2,0,70,0,100,\n",
        profiles="time,load\n2025-01-01 00:00,40\n2025-01-01 01:00,120\n",
    )
    return sim.simulate(case)


def test_the_map_holds_each_hour_and_reads_without_its_script(results):
    page = results.write_report().read_text("utf-8")
    data, script = re.findall(r"<script[^>]*>(.*?)</script>", page, flags=re.DOTALL)
    line, first, second = json.loads(data)["marks"]
    assert (line[2:], first[0], second[2]) == ([[50, 100], [40, 80]], f"Bus {NAME}", [20, 70])
    assert "<title>Bus 2: 70.00 $/MWh</title>" in page
    assert "80.00 MW, 100.0 % of its limit</title>" in page
    assert NAME not in page
    assert f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'" in page
    (x1, y1), (x2, y2) = np.array(re.findall(r'cx="(.*?)" cy="(.*?)"', page), float)
    assert (x2 - x1) / (y2 - y1) == pytest.approx(300 / 400, abs=0.01)


def test_every_figure_can_be_plotted(results):
    assert {"Network map", "Price over time"} <= set(results.figure_names)
    for name in results.figure_names[:3]:
        figure = results.plot(name.lower().replace(" ", "_"))
        assert isinstance(figure, Figure)
        assert figure.get_suptitle().startswith(name)
        figure.savefig(io.BytesIO())
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(KeyError, match="there are: Network map"):
        results.plot("nothing")


def test_only_the_figure_that_is_asked_for_is_drawn(results, monkeypatch):
    drawn, image = [], Canvas.image
    monkeypatch.setattr(Canvas, "image", lambda self: drawn.append(self.figure) or image(self))
    assert len(results.figure_names) > 3 and results._repr_html_()
    assert [results.plot("Price over time")] == drawn


def test_a_notebook_shows_the_verdict(results):
    assert "1 day cleared and verified." in results._repr_html_()


def test_a_layout_keeps_buses_apart_and_lines_short():
    edges = [(n, n + 1) for n in range(599) if (n + 1) % 30] + [(n, n + 30) for n in range(570)]
    points = grid_layout(602, edges, np.full((602, 2), np.nan))
    apart = np.hypot(*(column[:, None] - column for column in points.T))
    assert np.sort(apart)[:, 1].min() > 0.4
    assert max(apart[edge] for edge in edges) < 2
    tree = tree_layout(5, [(0, 1), (2, 0), (2, 3), (2, 4)], 0)
    assert (list(tree[:, 0]), len(set(map(tuple, tree)))) == ([0, 1, 1, 2, 2], 5)


def test_a_figure_without_a_partner_takes_the_whole_row():
    chart, rows = Chart("", list), table("", ["a"], [["1"]])
    section = Section("", [chart, chart, None, chart, rows, chart, chart])
    assert [alone for _, alone in section.arranged] == [False, False, True, False, False, False]


def test_the_command_draws_the_same_page_in_its_second_process(tmp_path):
    with start_python(ROOT / "run.py", "run", "three-bus-2", "--out", tmp_path) as process:
        assert (process.stderr.read(), process.wait()) == ("", 0)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert sim.load_results(tmp_path).write_report().read_text("utf-8") == page
