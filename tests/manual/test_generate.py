"""The generator of the manual's output fills its marks, and tells stale output from noise."""

import pytest

from docs import generate

ROW = "sensitivity  0.8323  0.0358  0.7558  0.8942  1.001  7725  5961"
SENTENCE = "> In 32 studies it was 91% (95% credible interval 86% to\n> 94%)."


@pytest.mark.parametrize(
    ("old", "new", "alike"),
    [
        (ROW, "sensitivity 0.8330 0.0361 0.7521 0.8960 1.000 6100 10200", True),
        (ROW, ROW.replace("0.8323", "0.8523"), False),
        (ROW, ROW.replace("0.7558", "0.7358"), False),
        (ROW, ROW.replace("sensitivity", "specificity"), False),
        (ROW, ROW + "\n\nWarning: few readers.", False),
        # A narrow interval allows less than the 0.03 of a number that has none.
        ("0.9768 0.0054 0.9648 0.9857", "0.9868 0.0054 0.9648 0.9857", False),
        ("probability 0.62", "probability 0.64", True),
        ("probability 0.62", "probability 0.72", False),
        (SENTENCE, "> In 32 studies it was 90% (95% credible interval\n> 87% to 94%).", True),
        (SENTENCE, SENTENCE.replace("91%", "88%"), False),
        (SENTENCE, SENTENCE.replace("32", "33"), False),
        (SENTENCE, SENTENCE.replace("95%", "94%"), False),
        ("−0.4 (−4.0 to 3.4)", "−0.4 (4.0 to 3.4)", False),
    ],
)
def test_only_monte_carlo_error_is_allowed(old, new, alike):
    assert generate.alike(old, new) == alike


def test_marks_are_filled_once_and_stale_output_is_found(tmp_path):
    page = tmp_path / "page.md"
    code = '```python\nprint("kept 1\\nleft 2\\n\\nWarning: one\\n  more")\n```\n\n'
    page.write_text(f"{code}<!-- output: kept -->\n\n<!-- table tuberculin.csv -->\n\n| Mine |\n")
    text, _ = generate.generated(page, tmp_path)
    output, table = generate.results(text)
    assert output == "```text\nkept 1\n\nWarning: one\n  more\n```\n"
    assert "\n| 1 | 1 | 1 | 14 |\n" in table
    assert text.endswith("|\n\n| Mine |\n")
    page.write_text(text, "utf-8")
    assert generate.generated(page, tmp_path)[0] == text
    assert generate.differences(text, text) == []
    assert len(generate.differences(text.replace("text\nkept 1", "text\nkept 2"), text)) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("![A figure](figures/page/sroc.png)\n", "0 examples drew"),
        ("```python\nprint(1)\n```\n\n<!-- output: absent -->\n", "printed no line"),
        ("```sh\nbayesdiag example absent\n```\n", "failed"),
    ],
)
def test_an_example_that_does_not_give_what_the_page_needs_fails(text, message, tmp_path):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(ValueError, match=message):
        generate.generated(tmp_path / "page.md", tmp_path)
