"""Read a report as a person would: its words, its tables, and the text in its figures."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

LABELS = ["Étude 1/2", "007", "NA", "<b>x</b>", "=1+1", "$a_b$"]
LONG = "A long name of a study by a consortium of many people, with its subtitle (2019)"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces, self.images, self._skip = set(), [], {}, False
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._skip, attributes = tag in ("style", "nav"), dict(attributes)
        if "download" in attributes:
            svg = base64.b64decode(attributes["href"].partition(",")[2])
            self.images[attributes["download"].removesuffix(".svg")] = svg.decode()

    def handle_data(self, data):
        self.pieces += [data] * (not self._skip)

    def figure(self, name):
        return svg_texts(self.images[name])


def svg_texts(svg):
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()) for text in texts]


def assert_prints(text, values, scale=1.0):
    """The text's numbers are these values, each to within half of its last printed digit."""
    found = re.findall(r"−?\d[\d,]*(?:\.\d+)?(?<!,)", text)
    assert len(found) == len(values), (text, values)
    for printed, value in zip(found, values, strict=True):
        half = 0.5 * 10.0 ** -len(printed.partition(".")[2])
        number = float(printed.replace("−", "-").replace(",", ""))
        assert abs(number - scale * value) <= half * (1 + 1e-9), (text, values)


def limits(fit, key, *asked):
    return fit.summary(*asked).loc[key, ["estimate", "lower", "upper"]].tolist()
