"""What a reader sees of a report, without a browser."""

import base64
import gzip
import html
import json
import re

import numpy as np


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def element(path, tag, name):
    page = path.read_text(encoding="utf-8")
    return re.search(rf'<{tag}[^>]* id="{name}"[^>]*>(.*?)</{tag}>', page, re.DOTALL)[1]


def rows_of(markup):
    """A table's rows of numbers, each by its columns' titles. Rows of notes are left out."""
    markup = re.sub(r'<tr class="note">.*?</tr>', "", markup, flags=re.DOTALL)
    rows = [
        [text_of(cell) for cell in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.DOTALL)]
        for row in re.findall(r"<tr[^>]*>(.*?)</tr>", markup, re.DOTALL)
    ]
    return [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]


def numbers(text):
    return [float(n.replace(",", "")) for n in re.findall(r"[-+]?\d[\d,]*\.?\d*(?:e-?\d+)?", text)]


def figures_at_the_top(path):
    pairs = re.findall(r"<dt>(.*?)</dt>\s*<dd>(.*?)</dd>", path.read_text("utf-8"), re.DOTALL)
    return {text_of(name).partition(",")[0].strip("*"): numbers(value) for name, value in pairs}


def chart_data(path):
    return json.loads(element(path, "script", "data"))


def unpacked(text, kind):
    return np.frombuffer(gzip.decompress(base64.b64decode(text)), kind)


def samples_of(trace):
    codes = unpacked(trace["codes"], f"<u{trace['bytes']}").reshape(-1, trace["block"])
    low, step = unpacked(trace["scales"], "<f8").reshape(-1, 2).T[:, :, None]
    return np.where(codes > 0, low + (codes - 1.0) * step, np.nan).ravel()[: trace["size"]]
