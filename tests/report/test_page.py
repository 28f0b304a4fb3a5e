"""The report on links for prediction, in a real browser."""

import csv
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import commtopo
from commtopo.api.findings import FLAGS
from commtopo.cli import flags
from commtopo.core.notices import Notice
from commtopo.evaluation.cross_validation import Choice

pytestmark = [
    pytest.mark.xdist_group("browser"),
    pytest.mark.filterwarnings("ignore::commtopo.DataWarning"),
]
NAMES = ["</script><b>bold</b>", "=SUM(A1)", "a\"b'&amp;{{7}}", "Süd 温度 " + "long" * 20]
ROOMS = ["lab", "office", "hall", "store"]
LOG = commtopo.example()[:900].rename(
    columns={f"y_{room}": f"{name}!" for room, name in zip(ROOMS, NAMES, strict=True)}
)
OPTIONS = {
    "agents": [
        commtopo.Agent(name, (f"u_{room}",), (f"{name}!",))
        for room, name in zip(ROOMS, NAMES, strict=True)
    ],
    "shared": "outdoor",
}


@pytest.fixture(scope="module")
def design():
    return commtopo.design(LOG, links=5, **OPTIONS)


@pytest.fixture(scope="module")
def report(design, tmp_path_factory):
    design.report(path := tmp_path_factory.mktemp("report") / "report.html")
    return path


@pytest.fixture
def page(opened, report):
    return opened(report)


def arrows(page):
    return sorted(page.locator("#network .link title").all_text_contents())


def spelt(links):
    return sorted(f"{sender} → {receiver}" for sender, receiver in links)


def test_the_slider_walks_the_frontier(page, design):
    assert arrows(page) == spelt(design.links)
    page.locator("#budget").press("Home")
    places = []
    for point in commtopo.frontier(LOG, **OPTIONS).points:
        expect(page.locator("#count")).to_have_text(str(point.link_count))
        assert arrows(page) == spelt(point.links)
        shown = page.locator("#reading").text_content().split()[2].rstrip(",")
        assert float(shown) == pytest.approx(point.prediction_cost, rel=1e-3)
        at_slider = page.locator("#links td:nth-child(3)").all_text_contents()
        assert at_slider.count("yes") == point.link_count
        places.append(float(page.locator("#marker").get_attribute("cx")))
        page.locator("#budget").press("ArrowRight")
    assert places == sorted(set(places))
    page.locator("#reset").click()
    assert arrows(page) == spelt(design.links)


def test_the_slider_starts_at_the_required_links_and_counts_two_way_ones_once(opened):
    rules = commtopo.Rules(required=[(NAMES[0], NAMES[3])], two_way=True)
    design = commtopo.design(LOG, links=3, rules=rules, **OPTIONS)
    page = opened(design)
    expect(page.locator("h1")).to_contain_text("3 of 6 possible two-way links")
    assert arrows(page) == spelt(design.links)
    page.locator("#budget").press("Home")
    expect(page.locator("#count")).to_have_text("1")
    assert arrows(page) == spelt([(NAMES[0], NAMES[3]), (NAMES[3], NAMES[0])])


def test_the_frontier_has_the_held_out_curve_and_the_knee(opened):
    design = commtopo.design(LOG, **OPTIONS)
    page = opened(design)
    assert page.locator("#frontier .tested").get_attribute("d").count("L") == 12
    page.locator("#to-knee").click()
    assert arrows(page) == spelt(commtopo.design(LOG, links=design.knee.links, **OPTIONS).links)
    line = page.locator("#frontier .knee").get_attribute("x1")
    assert line == page.locator("#marker").get_attribute("cx")


def test_an_arrow_ends_at_its_receiver(opened, report):
    page = opened(report, agents=ROOMS)

    def distance(one, other):
        a, b = one.bounding_box(), other.bounding_box()
        across = a["x"] + a["width"] / 2 - b["x"] - b["width"] / 2
        return across**2 + (a["y"] + a["height"] / 2 - b["y"] - b["height"] / 2) ** 2

    boxes = dict(zip(ROOMS, page.locator(".agent rect").all(), strict=True))
    expect(page.locator("#network .link")).to_have_count(5)
    for link in page.locator("#network .link").all():
        sender, receiver = link.locator("title").text_content().split(" → ")
        head = link.locator("polygon")
        assert distance(head, boxes[receiver]) < distance(head, boxes[sender])


def test_names_stay_text_in_the_page_and_the_export(page):
    assert page.locator("b").count() == 0
    assert page.locator("#agents td:first-child").all_text_contents() == NAMES
    assert page.locator("#output option").all_text_contents() == [f"{name}!" for name in NAMES]
    with page.expect_download() as download:
        page.locator("#download").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert len(rows) == 12
    assert {row["from"] for row in rows} == {NAMES[0], "'=SUM(A1)", *NAMES[2:]}


def test_selecting_an_agent_shows_its_links_and_predictions(page):
    before = page.locator("#forecast .measured").get_attribute("d")
    page.locator("#network .left span").nth(2).click()
    listed = page.locator("#links td:first-child").all_text_contents()
    assert len(listed) == 6
    assert all(NAMES[2] in link for link in listed)
    assert page.locator("#forecast .measured").get_attribute("d") != before
    expect(page.locator("#warnings")).to_contain_text("1 gap")


def test_the_page_can_be_read_in_each_medium(page, in_each_medium):
    for _ in in_each_medium(page):
        assert page.locator("#frontier svg").bounding_box()["width"] > 300


def chain_of(count):
    """The script's data for agents with tags for names, each listening to the one before."""
    flips = [[agent, agent - 1] for agent in range(1, count)]
    others = [[0, agent, False, 1e-9, -1e-9, 0] for agent in range(1, count)]
    point = {"cost": 1, "bound": 1, "proven": True}
    return {
        "agents": [f"Reactor_TIC{101 + agent}_temp" for agent in range(count)],
        "links": [[*ends, True, 1, 0.5, 1] for ends in flips] + others,
        "linksValued": count * (count - 1),
        "points": [{**point, "flips": flips}],
        **dict.fromkeys(["fewest", "chosen"], count - 1),
        **dict.fromkeys(["heldOut", "knee"]),
    }


@pytest.mark.parametrize("count", [5, 10, 30, 100])
def test_every_agent_has_its_whole_name_in_the_network(opened, report, in_each_medium, count):
    page = opened(report, **(data := chain_of(count)))
    for medium in in_each_medium(page):
        is_ring = count == 5 and medium != "phone"
        for labels in [".agent text"] if is_ring else [".left span", ".top span"]:
            assert set(page.locator(f"#network {labels}").all_text_contents()) == {*data["agents"]}
        assert arrows(page) == spelt(zip(data["agents"], data["agents"][1:], strict=False))


def test_a_matrix_of_short_names_fits_the_paper_too(opened, report, in_each_medium):
    page = opened(report, **chain_of(30) | {"agents": list(map(str, range(30)))})
    assert len(list(in_each_medium(page))) == 3


def test_a_square_is_in_its_receivers_row_and_its_senders_column(opened, report, in_each_medium):
    page = opened(report, **chain_of(100))
    for _ in in_each_medium(page):
        square = page.locator("#network .link", has_text="TIC170_temp → Reactor_TIC171")
        block, place = page.locator("#network .block", has=page.get_by_text("170_temp → R")), {}
        for side, tag in (("left", "171"), ("top", "170")):
            place[side] = block.locator(f".{side} span", has_text=tag).bounding_box()
        assert square.bounding_box()["y"] == pytest.approx(place["left"]["y"], abs=2)
        assert square.bounding_box()["x"] == pytest.approx(place["top"]["x"], abs=2)


def test_a_table_that_is_cut_short_says_so(opened, report):
    expect(opened(report).locator("#listed")).to_be_empty()
    page = opened(report, **chain_of(100))
    expect(page.locator("#links .chosen")).to_have_count(99)
    expect(page.locator("#listed")).to_contain_text("129 of 9,900 links")
    expect(page.locator(".scroll:has(#links) + .hint")).to_contain_text("Scroll")


def test_the_controls_match_the_charts_after_back(opened, report):
    page = opened(report)
    page.locator("#budget").press("Home")
    page.select_option("#agent", index=2)
    page.select_option("#output", index=3)
    opened(report).go_back()
    page.wait_for_timeout(100)  # A browser restores a form after the page has loaded.
    assert page.locator("#count").text_content() == page.locator("#budget").input_value()
    output = page.locator("#output option:checked").text_content()
    assert page.locator("#forecast .title").text_content() == output
    assert page.locator("#links tbody tr").count() == (
        12 if page.locator("#agent").input_value() == "-1" else 6
    )


def test_limits_are_shown_and_options_are_spelt_as_flags(opened, design):
    message = "Use `every=2`, `shared=['w']` or `set_points`, for <b>'a-b'</b>."
    mpc = commtopo.Mpc(input_limits={"u_lab": (0, 2000.5)}, output_limits={NAMES[1]: (None, 24)})
    page = opened(replace(design, mpc=mpc, warnings=(Notice("any", message),)))
    expect(page.locator("#warnings li")).to_have_text(flags.in_flags(message))
    assert FLAGS.items() <= flags.FLAGS.items()
    rows = [row.split() for row in page.locator("#limits tbody tr").all_inner_texts()]
    none = "\N{EN DASH}"
    assert rows == [
        ["u_lab", "input", "0", "2000.5", none],
        [f"{NAMES[1]}!", "output", none, "24", none],
    ]


def test_two_held_out_errors_come_with_the_reason(opened, design):
    choice = Choice(1, 123.4, best_error=123.41, best_links=1.2, unlinked_error=500, tolerance=0.01)
    page = opened(replace(design, choice=choice))
    expect(page.locator("#two-errors")).to_contain_text("123.4. The curve fixes the number")
    expect(page.locator("header")).to_contain_text("is 123.4: 0.0% above")
    expect(page.locator("header")).to_contain_text("about 1 link.")
