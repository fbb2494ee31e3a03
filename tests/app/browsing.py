"""What a user does on the app's pages."""

import io

import pandas as pd
from playwright.sync_api import expect

expect.set_options(timeout=120_000)


def settled(page):
    """The final figures on screen."""
    page.wait_for_selector('#figures[data-share="1"], aside .fault, #opening .fault')
    assert not page.locator("aside .fault, #opening .fault").all_inner_texts()
    return page.inner_text("#figures")


def drawn(page):
    """The faults on the set-up page, once it shows all that was entered."""
    idle = "body:has(#form):not([data-busy])"
    page.wait_for_selector(f"{idle} :is(#form > *, .fault)", state="attached")
    faults = page.locator(".fault:not(:empty)").evaluate_all(
        "all => all.map(f => [f.id, f.innerText])"
    )
    return {name.removeprefix("fault-"): text for name, text in faults}


def drag(page, number, right, down):
    box = page.locator(".station i").nth(number).bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + right, y + down, steps=3)
    page.mouse.up()


def enter(page, selector, text):
    page.fill(selector, str(text))
    page.press(selector, "Enter")


def typed(page, selector, text):
    enter(page, selector, text)
    return drawn(page)


def give(page, kind, *paths):
    page.set_input_files(f"#file-{kind}", paths)
    return drawn(page)


def press(page, selector):
    page.click(selector)
    return drawn(page)


def tick(page, rule, column, *values):
    page.select_option(f"#{rule}", column)
    for value in values:
        drawn(page)
        page.check(f'#{rule}-{column} [value="{value}"]')
    return drawn(page)


def new_plan(page, name):
    settled(page)
    page.click("#plans-button")
    page.click("#new-plan")
    enter(page, "#plan-name", name)
    settled(page)


def kept(page):
    """Wait until the server has the plan, as the list of plans does."""
    page.click("#plans-button")
    expect(page.locator("#plan-list li", has_text="on screen")).to_have_count(1)
    page.keyboard.press("Escape")


def worked(page, button):
    """The text of the dialog that a button opens, once its work is done."""
    page.click(button)
    page.wait_for_selector("#work > *, #work-status .fault", state="attached")
    return page.inner_text("#work-dialog")


def linked(page, selector):
    return page.request.get(page.locator(selector).first.get_attribute("href")).text()


def saved(page):
    """The stations file that "Save as a file" gives."""
    worked(page, "#save")
    text = linked(page, "#work a[download]")
    page.keyboard.press("Escape")
    return pd.read_csv(io.StringIO(text), index_col="name")
