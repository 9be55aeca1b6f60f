"""The explorer as its users meet it, in headless Chromium."""

import csv

import pytest

import kermack as km

expect = pytest.importorskip("playwright.sync_api").expect

TYPED = ["<b>x</b>", "$5 or $6", "$$x$$", "</script>", "=1+1"]


@pytest.fixture(scope="module")
def address(explore, town):
    with explore(town) as (address, _):
        yield address


@pytest.fixture
def opened(page, address, town):
    page.goto(address)
    expect_peak(page, town)
    return page


def expect_peak(page, model, **options):
    peak = float(km.simulate(model, measures=["peak(I)"], record=[], **options)["peak(I)"].mean())
    expect(page.locator("#peak")).to_have_text(f"{peak:,.0f}" if peak >= 1000 else f"{peak:.4g}")
    expect(page.locator("#chart")).to_have_attribute("aria-busy", "false")


def plotted(page):
    """The name and the highest point of each line that the plot holds."""
    return dict(
        page.evaluate(
            """() => Bokeh.index.roots.findLast((view) => view.frame).model.renderers
                .map((each) => each.data_source.data)
                .filter((data) => data.name && data.ys)
                .flatMap((data) => data.name.map((name, i) => [name, Math.max(...data.ys[i])]))"""
        )
    )


def downloaded(page, button, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def test_sliders_boxes_and_switches_give_the_peak_that_the_library_gives(opened, town):
    page = opened
    expect(page.locator("#r0")).to_have_text("3.50")
    expect(page.locator("#diagram")).to_be_visible()
    before = page.locator("#chart").screenshot()

    slider = page.get_by_role("slider", name="beta")
    track = slider.bounding_box()
    page.mouse.move(track["x"] + track["width"] / 4, track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] / 2, track["y"] + track["height"] / 2, steps=12)
    page.mouse.up()
    values = {"beta": float(slider.input_value())}
    assert values["beta"] == pytest.approx(1, abs=0.05)
    expect_peak(page, town, values=values)
    expect(page.locator("#r0")).to_have_text(f"{7 * values['beta']:.2f}")
    assert page.locator("#chart").screenshot() != before
    assert plotted(page)["I"] == pytest.approx(km.simulate(town, values=values)["I"].max().item(), rel=0.01)

    page.get_by_label("population value").fill("400000")
    page.get_by_role("slider", name="lockdown.start").fill("20")
    expect_peak(page, town, values=values | {"population": 400000, "lockdown.start": 20})
    expect(page.get_by_label("S value", exact=True)).to_have_value("399990")

    page.get_by_role("switch", name="lockdown").uncheck()
    unlocked = km.Model(**km.load(town).to_dict() | {"interventions": {}})
    expect_peak(page, unlocked, values=values | {"population": 400000})

    page.get_by_role("button", name="Reset all").click()
    expect_peak(page, town)


def test_moves_made_during_a_run_are_dropped_but_for_the_last(opened, town):
    asked = []
    opened.on("request", lambda request: request.url.endswith("/run") and asked.append(request))
    opened.get_by_role("slider", name="beta").evaluate(
        """(slider) => {
            for (let k = 60; k <= 90; k++) {
                slider.value = k / 100;
                slider.dispatchEvent(new Event("input"));
            }
        }"""
    )
    expect_peak(opened, town, values={"beta": 0.9})
    assert [request.post_data_json["values"] for request in asked] == [{"beta": 0.6}, {"beta": 0.9}]


def test_a_broken_model_keeps_its_plot_until_it_is_mended(opened, town):
    page, text = opened, town.read_text()
    page.get_by_role("slider", name="beta").fill("0.7")
    expect_peak(page, town, values={"beta": 0.7})
    before = plotted(page)
    page.get_by_role("tab", name="Model text").click()
    editor = page.get_by_role("textbox", name="Model text")
    expect(editor).to_have_value(text)

    editor.fill(text.replace("gamma * I", "gama * I"))
    expect(page.locator("#mistake")).to_contain_text('Did you mean "gamma"?')
    line = text.splitlines().index('recovery = "I -> R: gamma * I"') + 1
    expect(page.locator("#lines .wrong")).to_have_text(str(line))
    assert plotted(page) == before

    mended = text.replace("gamma * I", "2 * gamma * I")
    editor.fill(mended)
    expect(page.locator("#mistake")).to_be_hidden()
    expect_peak(page, km.Model.from_toml(mended), values={"beta": 0.7})


def test_a_value_that_is_refused_says_why_and_keeps_the_plot(opened, town):
    before = plotted(opened)
    opened.get_by_label("beta value").fill("3")
    expect(opened.locator("#problem")).to_contain_text("range")
    assert plotted(opened) == before
    opened.get_by_role("button", name="Reset beta").click()
    expect(opened.locator("#problem")).to_be_hidden()


def test_a_pinned_scenario_stays_while_the_curves_change(opened, town):
    page, before = opened, plotted(opened)["I"]
    page.get_by_role("button", name="Pin scenario").click()
    page.get_by_role("slider", name="beta").fill("0.9")
    page.get_by_role("button", name="infection", exact=True).click()
    page.get_by_label("Log scale").check()
    expect_peak(page, town, values={"beta": 0.9})
    lines = plotted(page)
    assert lines["I (pin 1)"] == pytest.approx(before)
    assert lines["I"] > 1.5 * before
    assert lines["infection per day (pin 1)"] == pytest.approx(km.simulate(town)["infection"].max().item())

    page.get_by_role("button", name="Remove pin 1").click()
    expect_peak(page, town, values={"beta": 0.9})
    assert "I (pin 1)" not in plotted(page)


def test_the_downloads_repeat_a_stochastic_scenario(opened, town, tmp_path):
    page = opened
    page.get_by_label("population value").fill("500")
    page.get_by_label("Method").select_option("gillespie")
    page.get_by_label("Runs", exact=True).fill("20")
    options = {"values": {"population": 500}, "method": "gillespie", "runs": 20, "seed": 1}
    expect_peak(page, town, **options)
    expect(page.locator("#key")).to_contain_text("medians of 20 runs")

    km.simulate(town, **options).save(tmp_path / "library.csv")
    km.simulate(downloaded(page, "Download model", tmp_path)).save(tmp_path / "again.csv")
    table = downloaded(page, "Download CSV", tmp_path).read_text()
    assert table == (tmp_path / "library.csv").read_text() == (tmp_path / "again.csv").read_text()


def test_text_stays_text_and_fits_a_tablet(page, explore, awkward, tmp_path):
    data = tmp_path / "cases.csv"
    data.write_text("day,$$x$$,<b>x</b>\n10,300,900\n20,400,800\n")
    page.set_viewport_size({"width": 768, "height": 1024})
    with explore(awkward, "--data", data) as (address, _):
        page.goto(address)
        expect_peak(page, awkward)
        expect(page.locator("h1")).to_have_text(km.load(awkward).name)
        expect(page.locator("#group option")).to_have_text(["All groups", *(f"kind: {x}" for x in TYPED)])
        expect(page.locator("#legend [title=data]")).to_have_text(["$$x$$", "<b>x</b>"])
        expect(page.locator("#diagram")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 768

        x, y = page.evaluate(
            """() => {
                const { frame, el } = Bokeh.index.roots.findLast((view) => view.frame);
                const { left, top } = el.getBoundingClientRect();
                return [left + frame.x_scale.compute(10), top + frame.y_scale.compute(900)];
            }"""
        )
        page.mouse.move(x, y, steps=3)
        expect(page.locator(".bk-tooltip-content").filter(has_text="<b>x</b>")).to_be_visible()
        assert page.locator("b").count() == 0

        page.get_by_text("S (5 values)").click()
        page.get_by_label('S["=1+1"] value').fill("900")
        page.get_by_role("slider", name="<b>x</b>.end").fill("30")
        expect_peak(page, awkward, values={'S["=1+1"]': 900, "<b>x</b>.end": 30})
        with downloaded(page, "Download CSV", tmp_path).open() as file:
            assert {row["kind"] for row in csv.DictReader(file)} == {*TYPED[:-1], "'=1+1"}


def test_dates_moves_and_runs_under_ode(page, explore, regions):
    with explore(regions) as (address, _):
        page.goto(address)
        expect_peak(page, regions, runs=100, seed=1)
        expect(page.locator("#peak-time")).to_contain_text("2020-04-")
        page.get_by_label("campaign.at value").fill("61")
        expect(page.get_by_text("at: 2020-05-01")).to_be_visible()
        page.get_by_label("Runs").fill("7")
        page.get_by_role("switch", name="travel").uncheck()
        expect_peak(page, km.load(regions).without("travel"), runs=7, seed=1, values={"campaign.at": 61})
        page.goto("about:blank")  # the analysis may still be under way as the server stops
