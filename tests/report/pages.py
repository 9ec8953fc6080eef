"""Reads a report's pages as text, without a browser."""

import html
import json
import re

from tests.stations import THREE, make_station, save_frame, simulated_clear_days

PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'


def simulated_station(folder, first="2023-02-20", days=20, more="", **settings):
    """Clear days at hourly steps, whose plane is lit by pvlib's isotropic model. Also gives the readings."""
    frame = simulated_clear_days(first, days, "1h")
    save_frame(
        make_station(folder, f'{THREE}, poa = "poa"', more=f"{PLANE}\n{more}", **settings), "a.csv", frame
    )
    return folder, frame


def source_of(folder, page="index"):
    return (folder / "reports" / f"{page}.html").read_text(encoding="utf-8")


def words_of(markup):
    markup = re.sub(r"<(script|style).*?</\1>", "", markup, flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]+>", "", markup)).split())


def answers_of(folder, page="index"):
    """The three answers of the verdict, each as its few words and its reasons."""
    cards = re.findall(r'<p class="value">(.*?)</p>\s*<p>(.*?)</p>', source_of(folder, page), re.S)
    return [(words_of(words), words_of(reasons)) for words, reasons in cards]


def tasks_of(folder):
    card = re.search(r'<div class="card to-do">.*?</div>', source_of(folder), re.S)[0]
    return [words_of(item) for item in re.findall("<li>.*?</li>", card, re.S)]


def figures_of(folder, title, page="index"):
    return re.findall(
        rf"<figcaption>{re.escape(html.escape(title, False))}.*?</figure>", source_of(folder, page), re.S
    )


def rows_of(figure):
    rows = [re.findall("<td.*?>(.*?)</td>", row, re.S) for row in re.findall("<tr.*?</tr>", figure, re.S)]
    return [[words_of(cell) for cell in row] for row in rows if len(row) > 1]


def chart_of(figure):
    return json.loads(re.search("data-chart>(.*?)</script>", figure, re.S)[1])


def number_of(cell):
    return float(re.sub("[,%°]", "", cell).replace("−", "-"))


def files_of(folder):
    return {path.name: path.read_bytes() for path in (folder / "reports").iterdir()}
