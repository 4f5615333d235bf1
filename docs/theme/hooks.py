"""MkDocs keeps the backslash that other readers of Markdown need before a bar in a table's code."""


def on_page_content(html, **_):
    return html.replace(r"\|", "|")
