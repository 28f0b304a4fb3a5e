"""The report on links for control under arx, in a real browser."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import expect

import commtopo
import field_trial as trial
from commtopo.control.arx.baseline.comparison import Baseline, PiLoop
from commtopo.core.agents import Layout
from commtopo.identification.knowledge import Knowledge
from commtopo.plants.process.models import network
from commtopo.records.record import Record
from commtopo.report.model_view import responses
from commtopo.report.traces import packed
from commtopo.report.trend import trend
from commtopo.report.wording import Clock

pytestmark = [
    pytest.mark.xdist_group("browser"),
    pytest.mark.filterwarnings("ignore::commtopo.DataWarning"),
]
HEATER = "</script><b>bold</b>"
AGENTS = [
    commtopo.Agent(HEATER, ("u_heater",), (HEATER,)),
    commtopo.Agent("Reactor-TIC-101", ("u_reactor",), ("y_reactor",)),
    commtopo.Agent("cooler", ("u_cooler",), ("y_cooler",)),
]
KNOWN = {
    "gains": {("y_cooler", "u_cooler"): (None, 0), (HEATER, "u_cooler"): (0, 0)},
    "exclude": [("2025-03-03 10:00", "2025-03-03 12:00")],
    "disturbances": {"cooler": ["u_dryer"]},
}
LOOP = PiLoop("y_cooler", "u_cooler", -1.9, 480, -2.5, None, set_point_weight=1)


@pytest.fixture(scope="module")
def design():
    log = commtopo.example("process")[:2000].rename(columns={"y_heater": HEATER})
    mpc = commtopo.Mpc(
        controller="arx", rate_limits={"u_heater": 2}, output_limits={"cooler": (0, 65)}
    )
    return commtopo.design(log, agents=AGENTS, mpc=mpc, **KNOWN)


@pytest.fixture(scope="module")
def report(design, tmp_path_factory):
    design.report(path := tmp_path_factory.mktemp("report") / "report.html")
    return path


@pytest.fixture
def page(opened, report):
    return opened(report)


def with_parts(design, **parts):
    """A copy that keeps what the design has worked out, with some of that replaced."""
    copy = replace(design)
    vars(copy).update(vars(design) | parts)
    return copy


def baseline(retuned, local, linked):
    return Baseline(1, retuned, local, linked, 3, 4, 2, 2, "s", (LOOP,))


def test_the_curve_the_network_and_the_table_show_the_design(page, design):
    expect(page.locator("#curve .point")).to_have_count(len(design.selection.curve))
    expect(page.locator("#network .link")).to_have_count(len(design.links))
    expect(page.locator("#links .chosen")).to_have_count(len(design.links))
    page.locator("#budget").press("End")
    expect(page.locator("#network .link")).to_have_count(6)
    assert page.locator("#limits tbody tr").first.inner_text().split()[::4] == ["u_heater", "2"]
    expect(page.locator("#agents tbody tr").last.locator("td").last).to_have_text("u_dryer")
    assert page.locator("b").count() == 0


def test_the_page_can_be_read_in_each_medium(opened, design, in_each_medium):
    page = opened(with_parts(design, _baseline=baseline(0.9, 0.8, 0.5)))
    assert len(list(in_each_medium(page))) == 3


def test_every_signal_has_its_upset_and_each_output_its_set_point(page):
    expect(page.locator("#upset option")).to_have_count(6)
    for upset in range(6):
        page.select_option("#upset", index=upset)
        first = page.locator("#responses svg").first
        expect(first.locator(".trace:not(.set-point)")).to_have_count(3)
        expect(first.locator(".set-point")).to_have_count(1)
    page.select_option("#agent", label="cooler")
    expect(page.locator("#responses .title").first).to_have_text("y_cooler")
    response, wanted = (
        first.locator(f".{kind}").bounding_box() for kind in ("linked", "set-point")
    )
    assert wanted["y"] == pytest.approx(response["y"], abs=0.2 * response["height"])


def test_a_tiny_response_looks_flat(opened, report):
    runs = [packed(1e-6 * np.sin(np.arange(30)), 60)] * 3
    signal = {"name": "y", "span": 1, "setPoint": 0, "runs": runs}
    upset = {"name": "", "agent": 0, "signals": [signal], "length": 30, "others": 1, "cut": [1]}
    page = opened(report, upsets=[upset])
    assert page.locator("#responses .linked").evaluate("(line) => line.getBBox().height") < 1
    expect(page.locator("#unshown")).to_contain_text("1 signal. A line stops")


def test_a_stable_design_opens_with_its_margins_in_the_files_units(page):
    expect(page.locator("#opening.passed h1")).to_contain_text("A stable design with")
    expect(page.locator("#verdict")).to_contain_text("min later")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spectral_radius": 1.1, "low": 1.05, "high": 1.2, "gain_margin": None}, "is unstable"),
        ({"high": 1.01}, "cannot show that it is stable"),
        ({"doubt": "Try `gain_margin=3`"}, "cannot show that it is stable"),
        ({"withheld": "Try `gain_margin=3`"}, "no verdict"),
    ],
)
def test_a_failed_design_looks_failed_and_claims_no_saving(opened, design, changes, words):
    stability = replace(design._stability, **changes)
    page = opened(with_parts(design, _stability=stability, _baseline=baseline(0.9, 0.8, 0.5)))
    expect(page.locator("h1")).to_contain_text("Do not run this design")
    expect(page.locator("h1")).to_contain_text(words)
    expect(page.locator("h1")).to_have_css("color", "rgb(179, 38, 30)")
    opening = page.locator("#opening").inner_text()
    assert "%" not in opening + page.locator("#baseline").inner_text()
    assert ("Try --gain-margin 3." in opening) == bool({"doubt", "withheld"} & {*changes})


@pytest.mark.parametrize(
    ("costs", "headline", "split"),
    [
        ((0.9, 0.95, 0.6), "cost 40% less than today's", "control costs 5%, and links save 35%"),
        ((0.5, 0.5, 0.49), "Retune today's loops: that is expected to save 50%", "links save 1%"),
        ((1.001, 1, 0.99), "Today's loops need no links", "today's loops costs 0%"),
        ((1.5, 1.4, 1.1), "is not expected to cost less", "expected to add 10%"),
    ],
)
def test_the_headline_is_against_todays_loops(opened, design, costs, headline, split):
    page = opened(with_parts(design, _baseline=baseline(*costs)))
    expect(page.locator("h1")).to_contain_text(headline)
    expect(page.locator("#saving")).to_contain_text(split)
    settings = page.locator("#settings td.number").all_text_contents()
    assert settings == ["-1.9", "-2.5", "8", "\N{EN DASH}"]


def test_without_todays_loops_the_saving_says_what_it_is_against(opened, design):
    page = opened(with_parts(design, _baseline="Name them with `logged_set_points`."))
    assert "%" not in page.locator("h1").inner_text()
    expect(page.locator("#saving")).to_contain_text("only against these same controllers")
    expect(page.locator("#saving")).to_contain_text("Name them with --logged-set-point.")


def test_the_matrix_and_the_table_are_the_designs_model(page, design):
    table = design.model.table
    cells = page.locator("#steps .cell").all_inner_texts()
    for text, path in zip(cells, table.itertuples(), strict=True):
        gain = 0 if "no effect" in text else float(text.split()[0])
        assert gain == pytest.approx(path.gain, rel=0.01)
    assert cells[2].split("\n") == ["no effect", "stated: 0"]
    own = table.set_index(["input", "output"]).loc["u_cooler", "y_cooler"]
    row = page.locator("#paths tr", has_text="u_cooler → y_cooler").locator("td").all_inner_texts()
    shown = [float(text) for cell in row[1:5] for text in cell.split(" to ")]
    assert shown == pytest.approx((own / [1, 1, 1, 60, 60]).tolist(), rel=0.01)
    assert row[5] == "stated: 0 or less"
    expect(page.locator("#predictions .linked")).to_have_count(3)
    expect(page.locator("#predictions .title").first).to_contain_text("% explained")


def chain_model(count, stability):
    """Each output answers its own input, falls with the one before, and barely feels the next."""
    tags = [f"Reactor_TIC{101 + loop}_temp" for loop in range(count)]
    names = {"output": tags, "input": [f"{tag}_OP" for tag in tags], "time": np.arange(100)}
    gains = np.eye(count) - 0.5 * np.eye(count, k=-1) + 1e-6 * np.eye(count, k=1)
    response = xr.DataArray(gains[..., None] * (1 - 0.9 ** names["time"]), names)
    steps = xr.Dataset({"response": response, "low": 0.9 * response, "high": 1.1 * response})
    table = steps.isel(time=-1).to_dataframe().reset_index().rename(columns={"response": "gain"})
    model = SimpleNamespace(
        step_response=lambda: steps,
        table=table.assign(dead_time=1.0, settling=np.nan),
        knowledge=Knowledge(integrating=(tags[0],)),
        time_unit="min",
    )
    return responses(model, dict.fromkeys(names["input"], 1), stability, Clock(1, "min"))


@pytest.mark.parametrize("count", [5, 30, 100])
def test_every_path_can_be_reached_by_whole_names(opened, design, report, in_each_medium, count):
    page = opened(report, model=(model := chain_model(count, design._stability)))
    expect(page.locator("#steps .gain").first).to_have_text("1 / min")
    if count > 5:
        page.locator("#signs .left span").nth(3).click()
        expect(page.locator("#steps .gain")).to_have_text(["-0.5", "1"])
        expect(page.locator("#paths tbody tr")).to_have_count(2 * count)
        expect(page.locator("#paths-listed")).to_contain_text(f"faint one: {count - 2} paths")
        expect(page.locator("#signs rect.extra")).to_have_count(count - 1)
    else:
        faint = page.locator("#steps .cell").nth(1).locator(".linked")
        assert faint.evaluate("(line) => line.getBBox().height") < 1
    for _ in in_each_medium(page):
        labels = page.locator("#steps .input" if count == 5 else "#signs .top span")
        assert set(labels.all_text_contents()) == set(model["inputs"])


def test_the_trend_shades_what_was_left_out_and_still_draws_it(page):
    expect(page.locator("#left-out")).to_contain_text("left out by you: 121 samples, in 1 stretch")
    expect(page.locator("#trend svg")).to_have_count(7)
    page.select_option("#trend-agent", label="cooler")
    titles = page.locator("#trend .title:not(.along)")
    expect(titles).to_have_text(["y_cooler", "u_cooler", "u_dryer"])
    expect(page.locator("#trend .limit")).to_have_count(1)
    trace, shade = (page.locator(f"#trend .{kind}").first for kind in ("linked", "shade0"))
    assert trace.get_attribute("d").count("M") == 1
    whole, part = (one.evaluate("(shape) => shape.getBBox().x") for one in (trace, shade))
    width = trace.evaluate("(shape) => shape.getBBox().width")
    assert (part - whole) / width == pytest.approx(600 / 2000, abs=0.005)


def test_a_long_trend_keeps_a_spike_in_its_place_and_has_its_set_point(opened, report):
    samples = np.zeros((200_000, 2))
    samples[150_001, 1], samples[:20_000, 0] = 70, np.nan
    layout = Layout((commtopo.Agent("a", ("u",), ("y",)),))
    record = Record(layout, (samples,), set_points=(np.ones((len(samples), 1)),))
    page = opened(report, trend=trend(record, {}))
    expect(page.locator("#trend .extra")).to_have_count(1)
    steps = page.locator("#trend .linked").first.get_attribute("d").split("L")[1:]
    xs, ys = np.array([step.split(",") for step in steps], float).T
    assert np.ptp(ys) > 50
    assert (xs[ys.argmin()] - xs[0]) / np.ptp(xs) == pytest.approx(0.75, abs=0.005)


@pytest.mark.long
def test_every_one_of_thirty_agents_has_its_responses(opened, in_each_medium):
    log = trial.log(network(30, seed=0), 3000, seed=0)
    page = opened(commtopo.design(log, mpc=commtopo.Mpc(controller="arx")))
    expect(page.locator("#upset option")).to_have_count(60)
    assert len(list(in_each_medium(page))) == 3
