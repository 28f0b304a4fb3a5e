"""The report on links for control under arx, in a real browser."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import commtopo
from commtopo.report.traces import packed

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


@pytest.fixture(scope="module")
def design():
    log = commtopo.example("process")[:2000].rename(columns={"y_heater": HEATER})
    mpc = commtopo.Mpc(controller="arx", rate_limits={"u_heater": 2})
    return commtopo.design(log, agents=AGENTS, mpc=mpc)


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


def test_the_curve_the_network_and_the_table_show_the_design(page, design):
    expect(page.locator("#curve .point")).to_have_count(len(design.selection.curve))
    expect(page.locator("#network .link")).to_have_count(len(design.links))
    expect(page.locator("#links .chosen")).to_have_count(len(design.links))
    page.locator("#budget").press("End")
    expect(page.locator("#network .link")).to_have_count(6)
    assert page.locator("#limits tbody tr").inner_text().split()[::4] == ["u_heater", "2"]
    assert page.locator("b").count() == 0


def test_the_page_can_be_read_in_each_medium(page, in_each_medium):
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
def test_a_failed_design_looks_failed_and_claims_no_saving(opened, design, report, changes, words):
    page = opened(with_parts(design, _stability=replace(design._stability, **changes)))
    expect(page.locator("h1")).to_contain_text("Do not run this design")
    expect(page.locator("h1")).to_contain_text(words)
    expect(page.locator("h1")).to_have_css("color", "rgb(179, 38, 30)")
    opening = page.locator("#opening").inner_text()
    assert "%" not in opening
    assert ("Try --gain-margin 3." in opening) == bool({"doubt", "withheld"} & {*changes})
